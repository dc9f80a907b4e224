#include "config/input_file.h"

#define DataSource InputFile
#define data_source_read input_file_parse
