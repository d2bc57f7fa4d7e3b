/* A client's timing. It stands still before and after its work, so that the proxy's counters can be read:
 * it prints "ready", waits for a line, works, prints its figures as JSON, and waits to be ended.
 */
#include "load.h"

#include <time.h>

static double started, *round_trips;
static long done, round_trip_count;

static void report(void);

double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

void await_start(void) {
  puts("ready");
  fflush(stdout);
  if (getchar() == EOF) exit(0);
  started = now();
}

void note_round_trip(double began) {
  if (!round_trips) round_trips = calloc(options.count, sizeof *round_trips);
  round_trips[round_trip_count++] = (now() - began) * 1e6;
}

void count_done(void) {
  if (++done < options.count) return;
  report();
  getchar();
  exit(0);
}

static int by_value(const void *a, const void *b) {
  return (*(double *)a > *(double *)b) - (*(double *)a < *(double *)b);
}

static void report(void) {
  printf("{\"seconds\": %f", now() - started);
  if (round_trips) {
    long count = round_trip_count;
    qsort(round_trips, count, sizeof *round_trips, by_value);
    printf(", \"p50_us\": %.1f, \"p99_us\": %.1f", round_trips[count / 2], round_trips[count * 99 / 100]);
  }
  puts("}");
  fflush(stdout);
}
