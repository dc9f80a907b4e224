#include "config/keys.h"
