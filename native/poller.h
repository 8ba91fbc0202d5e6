// Calls back, on the calling thread, whenever a descriptor is readable. See poller.c.
#pragma once

#include "addon.h"

typedef struct source {
  int fd;
  // Also for a pending error. It may stop or start any source, itself included. With `last`,
  // the event loop has its turn next, and what is left unread may wait for long.
  void (*on_readable)(struct source *source, bool last);
} source_t;

// Returns 0 or an errno. A source keeps the thread alive, and must be stopped when the thread ends.
int start_polling(napi_env env, source_t *source);
void stop_polling(napi_env env, source_t *source);
