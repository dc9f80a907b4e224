/* From the config's keys to a method, and to what it is asked. */
#ifndef MSS_ESTIMATE_SHADOWING_REQUEST_H
#define MSS_ESTIMATE_SHADOWING_REQUEST_H

#include "estimate/shadowing/segments/method.h"

/* Fills the request, which refers to `solved`: the question's selection with the couplings of its
 * statistics. The caller frees its objectives, also after a failure. This refuses keys that do not
 * fit, and notes those that are ignored. */
mss_status choose_method(const Question *question, const MethodType **type, Selection *solved,
                         MethodRequest *request, Error *error);

#endif
