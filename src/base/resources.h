#include "base/control.h"
