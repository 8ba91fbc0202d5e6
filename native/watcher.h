// A datagram socket on a slab that JavaScript owns. watch.c receives on it, and send.c sends.
//
// The slab is a row of slots. Each begins with a peer_t, and its datagram starts `payload_at`
// bytes in. After the first slot's peer comes the time of the batch, in milliseconds, as a double.
// A watcher keeps the slab alive, and owns its descriptor: both are released by unwatch(),
// or when the thread ends, so that a dead worker's sockets leave their SO_REUSEPORT group.
#pragma once

#include "poller.h"

typedef union {
  struct sockaddr_in v4;
  struct sockaddr_in6 v6;
} address_t;

// What a watcher holds on to in JavaScript.
enum { HELD_SLAB, HELD_LENGTHS, HELD_QUEUE, HELD_CALLBACK, HELD_COUNT };

typedef struct {
  source_t source;
  napi_env env;
  napi_ref held[HELD_COUNT];
  bool connected, wildcard, segments, closed;
  // The poller, the JavaScript handle and a read under way; whichever lets go last frees the watcher.
  int owners;
  int single_reads;
  uint8_t *slab;
  size_t slab_bytes, slots, slot_bytes, payload_at, queue_words;
  int32_t *lengths;
  const uint32_t *queue;
  peer_t local;
  struct incoming *incoming;
} watcher_t;

// The watcher behind a handle, or NULL if it is closed.
watcher_t *open_watcher(napi_env env, napi_value handle);
