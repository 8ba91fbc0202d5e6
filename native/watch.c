// Opens and closes watchers, and reads their sockets with recvmmsg.
#include "watcher.h"

#include <errno.h>
#include <netinet/udp.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <uv.h>

// Full batches read from one socket before the others get their turn.
#define MAX_ROUNDS 8
// recvmmsg goes on until a read fails, which at a light load doubles the reads. So after a batch of one,
// so many datagrams are read singly.
#define SINGLE_READS 15

struct incoming {
  struct mmsghdr headers[MAX_BATCH];
  struct {
    struct iovec vector;
    address_t address;
    control_t control;
  } parts[MAX_BATCH];
};

static void read_address(const address_t *from, peer_t *peer) {
  peer->port = from->v4.sin_port;
  if (from->v4.sin_family == AF_INET) {
    peer->family = 4;
    memcpy(peer->address, &from->v4.sin_addr, 4);
  } else {
    peer->family = 6;
    memcpy(peer->address, &from->v6.sin6_addr, 16);
    peer->scope = from->v6.sin6_scope_id;
  }
}

static void read_peer(const watcher_t *watcher, struct msghdr *header, uint8_t *slot) {
  peer_t peer = watcher->local;
  read_address(header->msg_name, &peer);
  struct cmsghdr *control = CMSG_FIRSTHDR(header);
  if (control && control->cmsg_level == IPPROTO_IP && control->cmsg_type == IP_PKTINFO) {
    memcpy(peer.local_address, &((struct in_pktinfo *)CMSG_DATA(control))->ipi_spec_dst, 4);
  } else if (control && control->cmsg_level == IPPROTO_IPV6 && control->cmsg_type == IPV6_PKTINFO) {
    memcpy(peer.local_address, &((struct in6_pktinfo *)CMSG_DATA(control))->ipi6_addr, 16);
  }
  memcpy(slot, &peer, sizeof peer);
}

static void arm_slot(watcher_t *watcher, size_t i) {
  struct incoming *batch = watcher->incoming;
  batch->parts[i].vector = (struct iovec){watcher->slab + i * watcher->slot_bytes + watcher->payload_at, UINT16_MAX};
  batch->headers[i].msg_hdr = (struct msghdr){
      .msg_iov = &batch->parts[i].vector,
      .msg_iovlen = 1,
      .msg_name = watcher->connected ? NULL : &batch->parts[i].address,
      .msg_namelen = watcher->connected ? 0 : sizeof(address_t),
      .msg_control = watcher->wildcard ? &batch->parts[i].control : NULL,
      .msg_controllen = watcher->wildcard ? sizeof(control_t) : 0,
  };
}

// Calls back with the number of datagrams, or a negative errno. This is a bare call, which runs no
// promise reactions or ticks afterwards: napi_make_callback costs more than a query's own work.
static void deliver(watcher_t *watcher, int count) {
  double now_ms = (double)uv_hrtime() / 1e6;
  memcpy(watcher->slab + sizeof(peer_t), &now_ms, sizeof now_ms);
  napi_env env = watcher->env;
  napi_handle_scope scope;
  if (napi_open_handle_scope(env, &scope) != napi_ok) return;
  napi_value callback, exception, argument = from_int(env, count);
  napi_get_reference_value(env, watcher->held[HELD_CALLBACK], &callback);
  if (napi_call_function(env, argument, callback, 1, &argument, NULL) == napi_pending_exception &&
      napi_get_and_clear_last_exception(env, &exception) == napi_ok) {
    napi_fatal_exception(env, exception);
  }
  napi_close_handle_scope(env, scope);
}

static int read_batch(watcher_t *watcher, bool last) {
  struct mmsghdr *headers = watcher->incoming->headers;
  if (watcher->single_reads > 0 && !last) {
    watcher->single_reads--;
    ssize_t length = recvmsg(watcher->source.fd, &headers->msg_hdr, MSG_DONTWAIT);
    headers->msg_len = (unsigned)length;
    return length < 0 ? -1 : 1;
  }
  int count = recvmmsg(watcher->source.fd, headers, (unsigned)watcher->slots, MSG_DONTWAIT, NULL);
  watcher->single_reads = count == 1 ? SINGLE_READS : 0;
  return count;
}

static int receive_batch(watcher_t *watcher, bool last) {
  struct mmsghdr *headers = watcher->incoming->headers;
  int count = read_batch(watcher, last);
  if (count < 0) {
    if (errno != EAGAIN && errno != EINTR) deliver(watcher, -errno);
    return 0;
  }
  for (size_t i = 0; i < (size_t)count; i++) {
    watcher->lengths[i] = (int32_t)headers[i].msg_len;
    if (watcher->connected) continue;
    read_peer(watcher, &headers[i].msg_hdr, watcher->slab + i * watcher->slot_bytes);
    arm_slot(watcher, i);
  }
  deliver(watcher, count);
  return count;
}

static void let_go(watcher_t *watcher) {
  if (--watcher->owners == 0) free(watcher);
}

static void on_readable(source_t *source, bool last) {
  watcher_t *watcher = (watcher_t *)source;
  watcher->owners++;
  for (int round = 0; round < MAX_ROUNDS && !watcher->closed; round++) {
    if (receive_batch(watcher, last) < (int)watcher->slots) break;
  }
  let_go(watcher);
}

static void on_collected(napi_env env, void *watcher, void *hint) {
  (void)env, (void)hint;
  let_go(watcher);
}

static void close_watcher(void *data) {
  watcher_t *watcher = data;
  watcher->closed = true;
  napi_remove_env_cleanup_hook(watcher->env, close_watcher, watcher);
  stop_polling(watcher->env, &watcher->source);
  close(watcher->source.fd);
  for (int i = 0; i < HELD_COUNT; i++) napi_delete_reference(watcher->env, watcher->held[i]);
  free(watcher->incoming);
  let_go(watcher);
}

static void *typed_array(napi_env env, napi_value value, napi_typedarray_type wanted, size_t *length) {
  napi_typedarray_type type;
  void *data;
  return napi_get_typedarray_info(env, value, &type, length, &data, NULL, NULL) == napi_ok && type == wanted ? data : NULL;
}

static void learn_addresses(watcher_t *watcher) {
  address_t address = {0};
  socklen_t length = sizeof address;
  watcher->connected = getpeername(watcher->source.fd, (struct sockaddr *)&address, &length) == 0;
  // An older kernel would ignore the control message, and send a group as one datagram.
  watcher->segments = set_option(watcher->source.fd, SOL_UDP, UDP_SEGMENT, 0) == 0;
  length = sizeof address;
  getsockname(watcher->source.fd, (struct sockaddr *)&address, &length);
  peer_t self = {0};
  read_address(&address, &self);
  memcpy(watcher->local.local_address, self.address, 16);
  watcher->local.local_port = self.port;
  watcher->wildcard = !watcher->connected && memcmp(self.address, &in6addr_any, 16) == 0;
  if (watcher->wildcard && self.family == 4) set_option(watcher->source.fd, IPPROTO_IP, IP_PKTINFO, 1);
  if (watcher->wildcard && self.family == 6) set_option(watcher->source.fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
}

// watch(fd, slotBytes, payloadAt, slab, lengths, queue, callback): a handle. There is a slot for each
// element of `lengths`.
napi_value watch(napi_env env, napi_callback_info info) {
  napi_value args[3 + HELD_COUNT], *held = args + 3, handle;
  get_arguments(env, info, 3 + HELD_COUNT, args);
  watcher_t draft = {.source = {to_int(env, args[0]), on_readable}, .env = env, .owners = 2};
  draft.slot_bytes = (uint32_t)to_int(env, args[1]);
  draft.payload_at = (uint32_t)to_int(env, args[2]);
  draft.slab = typed_array(env, held[HELD_SLAB], napi_uint8_array, &draft.slab_bytes);
  draft.lengths = typed_array(env, held[HELD_LENGTHS], napi_int32_array, &draft.slots);
  draft.queue = typed_array(env, held[HELD_QUEUE], napi_int32_array, &draft.queue_words);
  if (!draft.slab || !draft.lengths || !draft.queue || draft.slots > MAX_BATCH || draft.slots == 0 ||
      draft.payload_at < sizeof(peer_t) + sizeof(double) || draft.payload_at + UINT16_MAX > draft.slot_bytes ||
      draft.slots * draft.slot_bytes > draft.slab_bytes) {
    return throw_errno(env, EINVAL);
  }

  draft.incoming = malloc(sizeof *draft.incoming);
  watcher_t *watcher = malloc(sizeof draft);
  if (watcher) *watcher = draft;
  int error = watcher && draft.incoming ? start_polling(env, &watcher->source) : ENOMEM;
  if (error) {
    free(draft.incoming);
    free(watcher);
    return throw_errno(env, error);
  }
  learn_addresses(watcher);
  for (size_t i = 0; i < watcher->slots; i++) arm_slot(watcher, i);

  for (int i = 0; i < HELD_COUNT; i++) napi_create_reference(env, held[i], 1, &watcher->held[i]);
  napi_add_env_cleanup_hook(env, close_watcher, watcher);
  napi_create_external(env, watcher, on_collected, NULL, &handle);
  return handle;
}

watcher_t *open_watcher(napi_env env, napi_value handle) {
  void *watcher = NULL;
  napi_get_value_external(env, handle, &watcher);
  return watcher && !((watcher_t *)watcher)->closed ? watcher : NULL;
}

napi_value unwatch(napi_env env, napi_callback_info info) {
  napi_value handle;
  get_arguments(env, info, 1, &handle);
  watcher_t *watcher = open_watcher(env, handle);
  if (watcher) close_watcher(watcher);
  return NULL;
}
