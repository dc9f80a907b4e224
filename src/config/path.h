#include "config/input_file.h"
