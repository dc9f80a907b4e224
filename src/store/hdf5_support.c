#include "store/hdf5_support.h"

#include <stdlib.h>

HostState hdf5_silence(void) {
    HostState host = {0};
    /* A handler of the 1.6 interface cannot be saved through this one, and is left in place. */
    unsigned modern = 0;
    host.printer_saved = H5Eauto_is_v2(H5E_DEFAULT, &modern) >= 0 && modern &&
                         H5Eget_auto2(H5E_DEFAULT, &host.printer, &host.printer_data) >= 0 &&
                         H5Eset_auto2(H5E_DEFAULT, NULL, NULL) >= 0;
    host.plugins_saved = H5PLget_loading_state(&host.plugins) >= 0 && H5PLset_loading_state(0) >= 0;
    return host;
}

void hdf5_restore(HostState host) {
    if (host.plugins_saved) H5PLset_loading_state(host.plugins);
    H5Eclear2(H5E_DEFAULT);
    if (host.printer_saved) H5Eset_auto2(H5E_DEFAULT, host.printer, host.printer_data);
}

static void silence_for_good(void) {
    H5Eset_auto2(H5E_DEFAULT, NULL, NULL);
}

void hdf5_silence_at_exit(void) {
    /* This runs before HDF5's own exit handler, which was registered earlier. */
    static bool registered;
    if (!registered) registered = atexit(silence_for_good) == 0;
}

/* An object's header has passed its checksum, so the search can fail in it only at a format that
 * HDF5 does not know. By then it has seen mss's attributes, which come first. */
htri_t has_own_attribute(hid_t object, const char *name) {
    htri_t found = H5Aexists(object, name);
    if (found >= 0) return found;
#if H5_VERSION_GE(1, 12, 0)
    H5O_native_info_t info;
    bool known = H5Oget_native_info(object, &info, H5O_NATIVE_INFO_META_SIZE) >= 0;
#else
    H5O_info_t info;
    bool known = H5Oget_info2(object, &info, H5O_INFO_META_SIZE) >= 0;
#endif
    return known && !info.meta_size.attr.heap_size ? 0 : -1;
}

bool hdf5_close(hid_t id) {
    return id >= 0 && H5Idec_ref(id) >= 0;
}
