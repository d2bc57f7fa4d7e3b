/* The upstream: it takes any connection and any link, and stores nothing. */
#include "load.h"

#include <proton/listener.h>

enum { CREDIT = 1000, BACKLOG = 1024, LARGEST_REQUEST = 1 << 16 };

static pn_bytes_t feed;
static pn_delivery_t **hoarded;

static void accept_connection(pn_listener_t *listener);
static void answer_attach(pn_link_t *link);
static void on_delivery(pn_delivery_t *delivery, pn_link_t *link);
static bool respond(pn_delivery_t *request, pn_link_t *link);
static void hoard(pn_delivery_t *delivery);
static void feed_receiver(pn_link_t *link);

void sink_start(void) {
  hoarded = calloc(options.hoard + 1, sizeof *hoarded);
  pn_proactor_listen(proactor, pn_listener(), options.endpoint, BACKLOG);
}

void sink_handle(pn_event_t *event) {
  pn_link_t *link = pn_event_link(event);
  switch (pn_event_type(event)) {
  case PN_DELIVERY: on_delivery(pn_event_delivery(event), link); break;
  case PN_LINK_FLOW: feed_receiver(link); break;
  case PN_LISTENER_ACCEPT: accept_connection(pn_event_listener(event)); break;
  case PN_LISTENER_CLOSE: fail("listen", pn_listener_condition(pn_event_listener(event)));
  case PN_CONNECTION_REMOTE_OPEN:
    pn_connection_set_container(pn_event_connection(event), "sink");
    pn_connection_open(pn_event_connection(event));
    break;
  case PN_SESSION_REMOTE_OPEN: pn_session_open(pn_event_session(event)); break;
  case PN_LINK_REMOTE_OPEN: answer_attach(link); break;
  case PN_LINK_REMOTE_CLOSE: pn_link_close(link); break;
  case PN_LINK_REMOTE_DETACH: pn_link_detach(link); break;
  case PN_SESSION_REMOTE_CLOSE: pn_session_close(pn_event_session(event)); break;
  case PN_CONNECTION_REMOTE_CLOSE: pn_connection_close(pn_event_connection(event)); break;
  default: break;
  }
}

static void accept_connection(pn_listener_t *listener) {
  pn_transport_t *transport = pn_transport();
  pn_transport_set_server(transport);
  pn_sasl_allowed_mechs(pn_sasl(transport), "ANONYMOUS");
  pn_listener_accept2(listener, NULL, transport);
}

static void answer_attach(pn_link_t *link) {
  pn_terminus_t *source = pn_link_source(link);
  pn_terminus_copy(source, pn_link_remote_source(link));
  pn_terminus_copy(pn_link_target(link), pn_link_remote_target(link));
  if (pn_terminus_is_dynamic(source)) pn_terminus_set_address(source, pn_link_name(link));
  pn_link_open(link);
  if (pn_link_is_receiver(link)) top_up(link, CREDIT);
}

static void on_delivery(pn_delivery_t *delivery, pn_link_t *link) {
  if (pn_link_is_sender(link)) {
    if (take_outcome(delivery)) feed_receiver(link);
  } else if (options.mode == RESPOND ? respond(delivery, link) : read_message(delivery)) {
    (options.hoard ? hoard : accept_message)(delivery);
    top_up(link, CREDIT);
  }
}

/* Replies on the link that receives from the reply-to, as a broker and a service would. There is one requester. */
static bool respond(pn_delivery_t *request, pn_link_t *link) {
  static char bytes[LARGEST_REQUEST];
  static pn_message_t *message;
  if (!pn_delivery_readable(request) || pn_delivery_partial(request)) return false;
  if (!message) message = pn_message();
  ssize_t size = pn_link_recv(link, bytes, sizeof bytes);
  if (size < 0 || pn_message_decode(message, bytes, size) || !pn_message_get_reply_to(message))
    fail("not a request", NULL);

  const char *reply_to = pn_message_get_reply_to(message);
  pn_connection_t *connection = pn_session_connection(pn_link_session(link));
  for (pn_link_t *back = pn_link_head(connection, 0); back; back = pn_link_next(back, 0)) {
    const char *source = pn_terminus_get_address(pn_link_source(back));
    if (!pn_link_is_sender(back) || !source || strcmp(source, reply_to)) continue;
    if (!feed.start) feed = encode(reply_to, NULL);
    send_message(back, feed);
    return true;
  }
  fail("nobody receives from the reply-to", NULL);
}

/* Each delivery beyond the hoard's size takes the place of another, which is accepted. */
static void hoard(pn_delivery_t *delivery) {
  static long received;
  long place = (options.shuffle && received >= options.hoard ? random() : received) % options.hoard;
  if (hoarded[place]) accept_message(hoarded[place]);
  hoarded[place] = delivery;
  if (++received < options.count) return;
  for (long i = 1; i <= options.hoard; i++) {
    pn_delivery_t *left = hoarded[(place + i) % options.hoard];
    if (left) accept_message(left);
  }
}

static void feed_receiver(pn_link_t *link) {
  if (options.mode != SINK || !pn_link_is_sender(link)) return;
  if (!feed.start) feed = encode(NULL, NULL);
  while (pn_link_credit(link) > 0) send_message(link, feed);
}
