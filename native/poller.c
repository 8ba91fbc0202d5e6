// Waits for datagrams in place of the thread's event loop.
//
// Under light load each datagram wakes the thread, and a turn of Node's loop costs more than the
// query does. So where the loop would sleep, this sleeps instead, and serves datagrams without a turn
// until the loop has work of its own: a ready descriptor, a timer or an immediate. The loop then makes
// one turn without sleeping. It uses only what libuv offers for embedding a loop.
#include "poller.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>
#include <uv.h>

// Any more that are ready are reported by the next wait.
#define MAX_EVENTS 64

typedef struct {
  uv_prepare_t before_sleep;
  // While this is active, the loop does not sleep.
  uv_idle_t awake;
  napi_async_cleanup_hook_handle cleanup;
  uint64_t busy_poll_ns, poll_until_ns;
  int fd, sources, open_handles, ready;
  struct epoll_event events[MAX_EVENTS];
} poller_t;

// Marks the event loop's own descriptor among the events.
static source_t event_loop;

static void on_awake(uv_idle_t *awake) {
  uv_idle_stop(awake);
}

// Fills in the events. Returns whether the time ran out, or a signal came.
static bool wait_for_events(poller_t *poller, int timeout_ms) {
  bool polling = poller->busy_poll_ns > 0 && timeout_ms != 0 && uv_hrtime() < poller->poll_until_ns;
  poller->ready = epoll_wait(poller->fd, poller->events, MAX_EVENTS, polling ? 0 : timeout_ms);
  if (poller->busy_poll_ns > 0 && poller->ready > 0) poller->poll_until_ns = uv_hrtime() + poller->busy_poll_ns;
  return timeout_ms == 0 || (poller->ready <= 0 && !polling);
}

static void on_before_sleep(uv_prepare_t *prepare) {
  poller_t *poller = prepare->data;
  for (bool turn_due = false; !turn_due && poller->sources > 0;) {
    uv_update_time(prepare->loop);
    turn_due = wait_for_events(poller, uv_backend_timeout(prepare->loop));
    for (int i = 0; i < poller->ready; i++) {
      source_t *source = poller->events[i].data.ptr;
      if (source == &event_loop) turn_due = true;
      else if (source) source->on_readable(source);
    }
  }
  uv_idle_start(&poller->awake, on_awake);
}

static void on_closed(uv_handle_t *handle) {
  poller_t *poller = handle->data;
  if (--poller->open_handles > 0) return;
  napi_remove_async_cleanup_hook(poller->cleanup);
  close(poller->fd);
  free(poller);
}

static void on_thread_end(napi_async_cleanup_hook_handle handle, void *data) {
  (void)handle;
  poller_t *poller = data;
  uv_close((uv_handle_t *)&poller->before_sleep, on_closed);
  uv_close((uv_handle_t *)&poller->awake, on_closed);
}

static int listen_to(const poller_t *poller, int fd, source_t *source) {
  return epoll_ctl(poller->fd, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {.ptr = source}});
}

// The thread's poller, which is made on first use. NULL, with errno set, if that fails.
static poller_t *poller_of(napi_env env) {
  void *known = NULL;
  napi_get_instance_data(env, &known);
  if (known) return known;

  uv_loop_t *loop;
  napi_get_uv_event_loop(env, &loop);
  poller_t *poller = calloc(1, sizeof *poller);
  if (!poller) return NULL;
  poller->fd = epoll_create1(EPOLL_CLOEXEC);
  if (poller->fd < 0 || listen_to(poller, uv_backend_fd(loop), &event_loop) < 0) {
    if (poller->fd >= 0) close(poller->fd);
    free(poller);
    return NULL;
  }
  uv_prepare_init(loop, &poller->before_sleep);
  uv_idle_init(loop, &poller->awake);
  poller->before_sleep.data = poller->awake.data = poller;
  poller->open_handles = 2;
  napi_add_async_cleanup_hook(env, on_thread_end, poller, &poller->cleanup);
  napi_set_instance_data(env, poller, NULL, NULL);
  return poller;
}

int start_polling(napi_env env, source_t *source) {
  poller_t *poller = poller_of(env);
  if (!poller || listen_to(poller, source->fd, source) < 0) return errno;
  if (poller->sources++ == 0) uv_prepare_start(&poller->before_sleep, on_before_sleep);
  return 0;
}

void stop_polling(napi_env env, source_t *source) {
  poller_t *poller = poller_of(env);
  epoll_ctl(poller->fd, EPOLL_CTL_DEL, source->fd, NULL);
  for (int i = 0; i < poller->ready; i++) {
    if (poller->events[i].data.ptr == source) poller->events[i].data.ptr = NULL;
  }
  if (--poller->sources == 0) uv_prepare_stop(&poller->before_sleep);
}

// busyPoll(microseconds): for so long after each event, the thread polls for the next without sleeping.
napi_value busy_poll(napi_env env, napi_callback_info info) {
  napi_value microseconds;
  get_arguments(env, info, 1, &microseconds);
  poller_t *poller = poller_of(env);
  if (!poller) return throw_errno(env, errno);
  poller->busy_poll_ns = UINT64_C(1000) * (uint32_t)to_int(env, microseconds);
  return NULL;
}
