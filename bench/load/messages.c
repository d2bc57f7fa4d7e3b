/* Sending, receiving and settling. */
#include "load.h"

#include <stdint.h>

enum { PIECE_BYTES = 1 << 16, STREAM_AHEAD_BYTES = 1 << 18 };

static void begin_delivery(pn_link_t *link);

pn_bytes_t encode(const char *to, const char *reply_to) {
  pn_message_t *message = pn_message();
  pn_message_set_address(message, to);
  pn_message_set_reply_to(message, reply_to);
  if (options.json) pn_message_set_content_type(message, "application/json");
  char *body = calloc(1, options.size + 1);
  pn_data_put_binary(pn_message_body(message), pn_bytes(options.size, body));
  pn_rwbytes_t buffer = pn_rwbytes(0, NULL);
  ssize_t size = pn_message_encode2(message, &buffer);
  if (size < 0) fail("cannot encode a message", NULL);
  free(body);
  pn_message_free(message);
  return pn_bytes(size, buffer.start);
}

void send_message(pn_link_t *link, pn_bytes_t message) {
  begin_delivery(link);
  pn_link_send(link, message.start, message.size);
  pn_link_advance(link);
}

/* Sends as much more of the process's one message as Proton can take without hoarding it. */
void stream_message(pn_link_t *link) {
  static const char zeros[PIECE_BYTES];
  static long streamed = -1;
  long size = options.size;
  if (streamed == size) return;
  if (streamed < 0) {
    const unsigned char data_section[] = {0x00, 0x53, 0x75, 0xb0, size >> 24, size >> 16, size >> 8, size};
    begin_delivery(link);
    pn_link_send(link, (const char *)data_section, sizeof data_section);
    streamed = 0;
  }
  while (streamed < size && pn_session_outgoing_bytes(pn_link_session(link)) < STREAM_AHEAD_BYTES)
    streamed += pn_link_send(link, zeros, size - streamed < PIECE_BYTES ? size - streamed : PIECE_BYTES);
  if (streamed == size) pn_link_advance(link);
}

static void begin_delivery(pn_link_t *link) {
  static long tag;
  tag++;
  pn_delivery(link, pn_dtag((char *)&tag, sizeof tag));
}

/* Discards what has come of a message. True once it is whole. */
bool read_message(pn_delivery_t *delivery) {
  static char scratch[PIECE_BYTES];
  if (!pn_delivery_readable(delivery)) return false;
  pn_link_t *link = pn_delivery_link(delivery);
  intptr_t size = (intptr_t)pn_delivery_get_context(delivery);
  for (ssize_t piece; (piece = pn_link_recv(link, scratch, sizeof scratch)) > 0;) size += piece;
  if (pn_delivery_partial(delivery)) {
    pn_delivery_set_context(delivery, (void *)size);
    return false;
  }
  if (options.whole && size < options.size) fail("a message was cut short", NULL);
  pn_link_advance(link);
  return true;
}

void accept_message(pn_delivery_t *delivery) {
  pn_delivery_update(delivery, PN_ACCEPTED);
  pn_delivery_settle(delivery);
}

void top_up(pn_link_t *link, long credit) {
  if (pn_link_credit(link) <= credit / 2) pn_link_flow(link, credit - pn_link_credit(link));
}

/* Settles a sent message once it has been accepted. Any other outcome spoils the measurement. */
bool take_outcome(pn_delivery_t *delivery) {
  if (!pn_delivery_remote_state(delivery) && !pn_delivery_settled(delivery)) return false;
  if (pn_delivery_remote_state(delivery) != PN_ACCEPTED)
    fail("not accepted", pn_disposition_condition(pn_delivery_remote(delivery)));
  pn_delivery_settle(delivery);
  return true;
}
