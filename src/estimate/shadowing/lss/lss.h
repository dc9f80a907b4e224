/* Least squares shadowing over the whole of space and time, for small systems. */
#ifndef MSS_ESTIMATE_SHADOWING_LSS_LSS_H
#define MSS_ESTIMATE_SHADOWING_LSS_LSS_H

#include "estimate/shadowing/segments/method.h"

extern const MethodType lss_method;

#endif
