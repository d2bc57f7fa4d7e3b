/* Numbered durable messages on Qpid Proton, with a ledger of what became of each attempt.
 *
 *   numbered send PORT ADDRESS RATE IDLE_MS [TO]   until SIGUSR1, then until every number is accepted
 *   numbered read PORT ADDRESS                     until a message with no id
 *
 * The sender prints "ATTEMPT NUMBER OUTCOME MICROSECONDS", sends again all that was not accepted,
 * and attaches or connects again whenever it must. The reader prints "ATTEMPT NUMBER", and fails
 * on a damaged message. Loopback only. ADDRESS "-" is the anonymous terminus.
 */
#include <proton/connection.h>
#include <proton/delivery.h>
#include <proton/link.h>
#include <proton/message.h>
#include <proton/proactor.h>
#include <proton/sasl.h>
#include <proton/session.h>
#include <proton/transport.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { WINDOW = 500, TICK_MS = 50, DEADLINE_S = 3600, MOST_ATTEMPTS = 10000000 };
/* Now and then a message takes several frames, so that faults also strike inside one. */
enum { SMALL = 100, LARGE = 200000, LARGE_EVERY = 2000 };

typedef struct { long serial, number, sent_us; } attempt_t;

static pn_proactor_t *proactor;
static pn_connection_t *connection;
static pn_session_t *session;
static pn_link_t *the_link;
static pn_message_t *message;
static char endpoint[32], body[LARGE], wire[LARGE + 1024];
static const char *address, *to;
static long rate, idle_ms, allowance, attempts, numbers, accepted, in_flight, resend[WINDOW], resends;
static size_t wire_size;
static bool sending;
static volatile sig_atomic_t finishing;

static long now_us(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec * 1000000 + t.tv_nsec / 1000;
}

static void fail(const char *why) {
  fprintf(stderr, "numbered: %s\n", why);
  exit(1);
}

static pn_bytes_t body_of(long number) {
  size_t size = number % LARGE_EVERY ? SMALL : LARGE;
  for (size_t at = 0; at < size; at++) body[at] = (number >> at % 3 * 8) + at / 3;
  return pn_bytes(size, body);
}

static void send_one(void) {
  attempt_t *attempt = malloc(sizeof *attempt);
  *attempt = (attempt_t){attempts++, resends ? resend[--resends] : numbers++, now_us()};
  if (attempts > MOST_ATTEMPTS) fail("too many attempts");
  pn_message_clear(message);
  pn_message_set_durable(message, true);
  pn_message_set_inferred(message, true);
  pn_message_set_address(message, to);
  char id[48];
  int length = snprintf(id, sizeof id, "%ld %ld", attempt->serial, attempt->number);
  pn_message_set_id(message, (pn_msgid_t){.type = PN_STRING, .u.as_bytes = pn_bytes(length, id)});
  pn_data_put_binary(pn_message_body(message), body_of(attempt->number));
  size_t size = sizeof wire;
  if (pn_message_encode(message, wire, &size)) fail("cannot encode");
  pn_delivery_set_context(pn_delivery(the_link, pn_dtag(id, length)), attempt);
  pn_link_send(the_link, wire, size);
  pn_link_advance(the_link);
  in_flight++, allowance--;
}

static void pump(void) {
  while (the_link && allowance > 0 && in_flight < WINDOW && pn_link_credit(the_link) > 0 && (resends || !finishing))
    send_one();
}

static void conclude(pn_delivery_t *delivery, const char *outcome) {
  attempt_t *attempt = pn_delivery_get_context(delivery);
  printf("%ld %ld %s %ld\n", attempt->serial, attempt->number, outcome, now_us() - attempt->sent_us);
  if (pn_delivery_remote_state(delivery) == PN_ACCEPTED) accepted++;
  else resend[resends++] = attempt->number;
  in_flight--;
  free(attempt);
  pn_delivery_set_context(delivery, NULL);
  pn_delivery_settle(delivery);
}

static void on_outcome(pn_delivery_t *delivery) {
  uint64_t state = pn_delivery_remote_state(delivery);
  if (pn_delivery_get_context(delivery) && (state || pn_delivery_settled(delivery)))
    conclude(delivery, state ? pn_disposition_type_name(state) : "doubt");
  pump();
}

static void on_message(pn_delivery_t *delivery) {
  for (ssize_t got; (got = pn_link_recv(the_link, wire + wire_size, sizeof wire - wire_size)) > 0;) wire_size += got;
  if (pn_delivery_partial(delivery)) return;
  if (pn_message_decode(message, wire, wire_size)) fail("cannot decode");
  wire_size = 0;
  pn_msgid_t id = pn_message_get_id(message);
  if (id.type == PN_NULL) exit(0);
  char text[48];
  snprintf(text, sizeof text, "%.*s", (int)id.u.as_bytes.size, id.u.as_bytes.start);
  pn_data_next(pn_message_body(message));
  pn_bytes_t got = pn_data_get_binary(pn_message_body(message)), sent = body_of(atol(strchr(text, ' ')));
  if (got.size != sent.size || memcmp(got.start, sent.start, got.size)) fail("a message is damaged");
  puts(text);
  pn_delivery_settle(delivery);
  if (pn_link_credit(the_link) <= WINDOW / 2) pn_link_flow(the_link, WINDOW / 2);
}

static void attach(void) {
  static long serial;
  char name[32];
  snprintf(name, sizeof name, "numbered-%ld", serial++);
  the_link = (sending ? pn_sender : pn_receiver)(session, name);
  pn_terminus_set_address(sending ? pn_link_target(the_link) : pn_link_source(the_link), address);
  pn_link_set_snd_settle_mode(the_link, sending ? PN_SND_UNSETTLED : PN_SND_SETTLED);
  pn_link_open(the_link);
  if (!sending) pn_link_flow(the_link, WINDOW);
}

static void lose_link(const char *what, pn_condition_t *why) {
  fprintf(stderr, "lost %s: %s %s\n", what, pn_condition_get_name(why), pn_condition_get_description(why));
  if (!sending) exit(1);
  if (!the_link) return;
  for (pn_delivery_t *delivery; (delivery = pn_unsettled_head(the_link));) conclude(delivery, "doubt");
  pn_link_close(the_link);
  the_link = NULL;
}

static void dial(void) {
  pn_transport_t *transport = pn_transport();
  pn_sasl_allowed_mechs(pn_sasl(transport), "ANONYMOUS");
  pn_transport_set_idle_timeout(transport, idle_ms);
  connection = pn_connection();
  pn_connection_set_container(connection, "numbered");
  pn_connection_open(connection);
  session = pn_session(connection);
  pn_session_open(session);
  attach();
  pn_proactor_connect2(proactor, connection, transport, endpoint);
}

static void tick(void) {
  if (finishing && accepted == numbers) exit(0);
  fflush(stdout);
  allowance = rate * TICK_MS / 1000;
  if (connection) pn_connection_wake(connection);
  else dial();
  pn_proactor_set_timeout(proactor, TICK_MS);
}

static void handle(pn_event_t *event) {
  switch (pn_event_type(event)) {
  case PN_PROACTOR_TIMEOUT: tick(); break;
  case PN_CONNECTION_WAKE:
    if (!the_link && pn_connection_state(connection) & PN_LOCAL_ACTIVE) attach();
    /* fall through */
  case PN_LINK_FLOW: pump(); break;
  case PN_DELIVERY: (sending ? on_outcome : on_message)(pn_event_delivery(event)); break;
  case PN_LINK_REMOTE_CLOSE:
  case PN_LINK_REMOTE_DETACH:
    if (pn_event_link(event) == the_link) lose_link("link", pn_link_remote_condition(the_link));
    break;
  case PN_SESSION_REMOTE_CLOSE:
  case PN_CONNECTION_REMOTE_CLOSE: pn_connection_close(connection); break;
  case PN_TRANSPORT_CLOSED:
    lose_link("connection", pn_event_condition(event) ?: pn_connection_remote_condition(connection));
    connection = NULL;
    break;
  default: break;
  }
}

static void finish(int signal) { finishing = signal; }

int main(int argc, char **argv) {
  sending = argc >= 6 && !strcmp(argv[1], "send");
  if (!sending && (argc != 4 || strcmp(argv[1], "read"))) fail("usage: see the head of numbered.c");
  snprintf(endpoint, sizeof endpoint, "127.0.0.1:%d", atoi(argv[2]));
  address = strcmp(argv[3], "-") ? argv[3] : NULL;
  if (sending) rate = atol(argv[4]), idle_ms = atol(argv[5]), to = argv[6];
  alarm(DEADLINE_S);
  signal(SIGUSR1, finish);
  message = pn_message();
  proactor = pn_proactor();
  tick();
  for (;;) {
    pn_event_batch_t *batch = pn_proactor_wait(proactor);
    for (pn_event_t *event; (event = pn_event_batch_next(batch));) handle(event);
    pn_proactor_done(proactor, batch);
  }
}
