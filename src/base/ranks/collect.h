#include "base/collect.h"
