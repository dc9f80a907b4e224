#include "base/ranks.h"
