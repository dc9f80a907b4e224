#include "model/dynamics.h"
