#include "store/hdf5_support.h"

#include <stdlib.h>

ErrorPrinter hdf5_silence(void) {
    ErrorPrinter printer = {0};
    /* A handler of the 1.6 interface cannot be saved through this one, and is left in place. */
    unsigned modern = 0;
    printer.saved = H5Eauto_is_v2(H5E_DEFAULT, &modern) >= 0 && modern &&
                    H5Eget_auto2(H5E_DEFAULT, &printer.function, &printer.data) >= 0 &&
                    H5Eset_auto2(H5E_DEFAULT, NULL, NULL) >= 0;
    return printer;
}

void hdf5_restore(ErrorPrinter printer) {
    H5Eclear2(H5E_DEFAULT);
    if (printer.saved) H5Eset_auto2(H5E_DEFAULT, printer.function, printer.data);
}

static void silence_for_good(void) {
    H5Eset_auto2(H5E_DEFAULT, NULL, NULL);
}

void hdf5_silence_at_exit(void) {
    /* This runs before HDF5's own exit handler, which was registered earlier. */
    static bool registered;
    if (!registered) registered = atexit(silence_for_good) == 0;
}

bool hdf5_close(hid_t id) {
    return id >= 0 && H5Idec_ref(id) >= 0;
}
