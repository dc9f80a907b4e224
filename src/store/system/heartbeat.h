/* A sign of life that other hosts can see: a file whose time keeps changing. */
#ifndef MSS_STORE_SYSTEM_HEARTBEAT_H
#define MSS_STORE_SYSTEM_HEARTBEAT_H

#include <stdbool.h>

typedef struct Heartbeat Heartbeat;

/* Touches the open file from a thread of its own. NULL if no thread can be had. */
Heartbeat *heartbeat_start(int file);
void heartbeat_stop(Heartbeat *heartbeat);

/* Watches the file until it changes, or for long enough to know that it will not. */
bool heartbeat_seen(const char *path);

#endif
