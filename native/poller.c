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
#include <sys/timerfd.h>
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
  // On the loop's clock; 0 once it has rung.
  uint64_t alarm_ms;
  int fd, alarm_fd, sources, open_handles, ready;
  struct epoll_event events[MAX_EVENTS];
} poller_t;

// These mark the event loop's own descriptor and the alarm among the events.
static source_t event_loop, alarm_bell;

static void on_awake(uv_idle_t *awake) {
  uv_idle_stop(awake);
}

// Follows the loop's next timer. A wait with a timeout would start and cancel a timer of the kernel's
// for every datagram. Returns whether the loop has work now.
static bool set_alarm(poller_t *poller, uv_loop_t *loop) {
  int timeout_ms = uv_backend_timeout(loop);
  if (timeout_ms <= 0 || uv_now(loop) + (uint64_t)timeout_ms == poller->alarm_ms) return timeout_ms == 0;
  uv_update_time(loop);
  if ((timeout_ms = uv_backend_timeout(loop)) == 0) return true;
  poller->alarm_ms = uv_now(loop) + (uint64_t)timeout_ms;
  struct itimerspec delay = {.it_value = {timeout_ms / 1000, timeout_ms % 1000 * 1000000L}};
  return timerfd_settime(poller->alarm_fd, 0, &delay, NULL) < 0;
}

static void wait_for_events(poller_t *poller, bool may_sleep) {
  if (poller->busy_poll_ns > 0 && uv_hrtime() < poller->poll_until_ns) may_sleep = false;
  poller->ready = epoll_wait(poller->fd, poller->events, MAX_EVENTS, may_sleep ? -1 : 0);
  if (poller->busy_poll_ns > 0 && poller->ready > 0) poller->poll_until_ns = uv_hrtime() + poller->busy_poll_ns;
}

static void on_before_sleep(uv_prepare_t *prepare) {
  poller_t *poller = prepare->data;
  for (bool turn_due = false; !turn_due && poller->sources > 0;) {
    turn_due = set_alarm(poller, prepare->loop);
    wait_for_events(poller, !turn_due);
    turn_due |= poller->ready < 0;
    for (int i = 0; i < poller->ready; i++) {
      source_t *source = poller->events[i].data.ptr;
      if (source == &alarm_bell) poller->alarm_ms = 0;
      if (source == &alarm_bell || source == &event_loop) turn_due = true;
      else if (source) source->on_readable(source, turn_due);
    }
  }
  uv_idle_start(&poller->awake, on_awake);
}

static void release(poller_t *poller) {
  if (poller->fd >= 0) close(poller->fd);
  if (poller->alarm_fd >= 0) close(poller->alarm_fd);
  free(poller);
}

static void on_closed(uv_handle_t *handle) {
  poller_t *poller = handle->data;
  if (--poller->open_handles > 0) return;
  napi_remove_async_cleanup_hook(poller->cleanup);
  release(poller);
}

static void on_thread_end(napi_async_cleanup_hook_handle handle, void *data) {
  (void)handle;
  poller_t *poller = data;
  uv_close((uv_handle_t *)&poller->before_sleep, on_closed);
  uv_close((uv_handle_t *)&poller->awake, on_closed);
}

static int listen_to(const poller_t *poller, int fd, source_t *source) {
  // The alarm is reported once, and so need not be read.
  struct epoll_event event = {source == &alarm_bell ? EPOLLIN | EPOLLET : EPOLLIN, {.ptr = source}};
  return epoll_ctl(poller->fd, EPOLL_CTL_ADD, fd, &event);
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
  poller->alarm_fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC);
  if (poller->fd < 0 || poller->alarm_fd < 0 || listen_to(poller, uv_backend_fd(loop), &event_loop) < 0 ||
      listen_to(poller, poller->alarm_fd, &alarm_bell) < 0) {
    release(poller);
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
