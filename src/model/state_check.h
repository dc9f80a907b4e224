#include "model/checks.h"
