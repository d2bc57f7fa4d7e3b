/* `with_proton URL CA PREFIX`: the common scenario on Proton's C engine, over a blocking socket. */

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <proton/connection_driver.h>
#include <proton/engine.h>
#include <proton/message.h>
#include <proton/sasl.h>
#include <proton/ssl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define SMALL_MESSAGES 250
#define LARGE_SIZE 600000
#define AWAIT(condition) \
    while (!(condition)) exchange()

static pn_connection_driver_t driver;
static pn_session_t *session;
static int stream;
static const char *prefix;
static char bytes[2 * LARGE_SIZE];

static void require(bool holds, const char *what) {
    if (!holds) {
        fprintf(stderr, "%s failed\n", what);
        exit(1);
    }
}

/* Writes all that is due, or else reads once. */
static void exchange(void) {
    while (pn_connection_driver_next_event(&driver)) {}
    pn_bytes_t output = pn_connection_driver_write_buffer(&driver);
    if (output.size > 0) {
        ssize_t count = write(stream, output.start, output.size);
        require(count > 0, "write");
        pn_connection_driver_write_done(&driver, count);
    } else {
        pn_rwbytes_t room = pn_connection_driver_read_buffer(&driver);
        ssize_t count = read(stream, room.start, room.size);
        require(count > 0, "read");
        pn_connection_driver_read_done(&driver, count);
    }
}

static void open_connection(const char *url, const char *ca) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    address.sin_port = htons(atoi(strrchr(url, ':') + 1));
    stream = socket(AF_INET, SOCK_STREAM, 0);
    require(connect(stream, (struct sockaddr *)&address, sizeof address) == 0, "connect");
    setsockopt(stream, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));

    pn_connection_driver_init(&driver, NULL, NULL);
    pn_sasl_allowed_mechs(pn_sasl(driver.transport), "ANONYMOUS");
    if (strncmp(url, "amqps:", 6) == 0) {
        pn_ssl_domain_t *domain = pn_ssl_domain(PN_SSL_MODE_CLIENT);
        require(pn_ssl_domain_set_trusted_ca_db(domain, ca) == 0, "reading the CA");
        pn_ssl_domain_set_peer_authentication(domain, PN_SSL_VERIFY_PEER_NAME, NULL);
        require(pn_ssl_init(pn_ssl(driver.transport), domain, NULL) == 0, "starting TLS");
    }
    pn_connection_set_container(driver.connection, "proton-c");
    pn_connection_set_hostname(driver.connection, "localhost");
    pn_connection_open(driver.connection);
    session = pn_session(driver.connection);
    pn_session_open(session);
}

static const char *address_of(const char *node) {
    static char address[256];
    snprintf(address, sizeof address, "%s%s", prefix, node);
    return address;
}

/* With no node, a sender is anonymous and a receiver is dynamic. */
static pn_link_t *attach(pn_link_t *link, const char *node) {
    pn_terminus_t *far_end = pn_link_is_sender(link) ? pn_link_target(link) : pn_link_source(link);
    pn_terminus_set_address(far_end, node ? address_of(node) : NULL);
    pn_terminus_set_dynamic(far_end, !node && pn_link_is_receiver(link));
    pn_link_open(link);
    AWAIT(!(pn_link_state(link) & PN_REMOTE_UNINIT));
    return link;
}

static pn_message_t *compose(const char *body) {
    pn_message_t *message = pn_message();
    pn_data_put_string(pn_message_body(message), pn_bytes(strlen(body), body));
    return message;
}

/* Returns the outcome's name. */
static const char *deliver(pn_link_t *sender, pn_message_t *message) {
    static unsigned tag;
    size_t size = sizeof bytes;
    require(pn_message_encode(message, bytes, &size) == 0, "encoding");
    pn_message_free(message);
    AWAIT(pn_link_credit(sender) > 0);
    tag++;
    pn_delivery_t *delivery = pn_delivery(sender, pn_dtag((const char *)&tag, sizeof tag));
    pn_link_send(sender, bytes, size);
    pn_link_advance(sender);
    AWAIT(pn_delivery_remote_state(delivery));
    const char *outcome = pn_disposition_type_name(pn_delivery_remote_state(delivery));
    pn_delivery_settle(delivery);
    return outcome;
}

/* Accepts one message, and returns its body, which lasts until the next call. */
static const char *take(pn_link_t *receiver) {
    pn_link_flow(receiver, 1);
    AWAIT(pn_link_current(receiver) && !pn_delivery_partial(pn_link_current(receiver)));
    pn_delivery_t *delivery = pn_link_current(receiver);
    ssize_t size = pn_link_recv(receiver, bytes, sizeof bytes);
    pn_message_t *message = pn_message();
    require(size > 0 && pn_message_decode(message, bytes, size) == 0, "decoding");
    pn_delivery_update(delivery, PN_ACCEPTED);
    pn_delivery_settle(delivery);
    pn_data_next(pn_message_body(message));
    pn_bytes_t body = pn_data_get_string(pn_message_body(message));
    snprintf(bytes, sizeof bytes, "%.*s", (int)body.size, body.start);
    pn_message_free(message);
    return bytes;
}

/* Small ones, then a large one, then the one that goes by `to`. */
static const char *body_number(int number) {
    static char body[LARGE_SIZE + 1];
    if (number == SMALL_MESSAGES) return memset(body, 'x', LARGE_SIZE);
    snprintf(body, sizeof body, "%d", number);
    return body;
}

int main(int argc, char **argv) {
    require(argc == 4, "usage: with_proton URL CA PREFIX:");
    prefix = argv[3];
    open_connection(argv[1], argv[2]);

    pn_link_t *sender = attach(pn_sender(session, "sender"), "orders");
    const char *subjects[] = {"reject", "release", "modify"};
    for (int at = 0; at < 3; at++) {
        pn_message_t *message = compose("");
        pn_message_set_subject(message, subjects[at]);
        printf("%s\"%s\"", at ? ", " : "{\"outcomes\": [", deliver(sender, message));
    }
    for (int number = 0; number <= SMALL_MESSAGES; number++) deliver(sender, compose(body_number(number)));
    pn_message_t *by_to = compose(body_number(SMALL_MESSAGES + 1));
    pn_message_set_address(by_to, address_of("orders"));
    deliver(attach(pn_sender(session, "any"), NULL), by_to);

    pn_link_t *receiver = attach(pn_receiver(session, "receiver"), "orders");
    bool intact = true;
    for (int number = 0; number <= SMALL_MESSAGES + 1; number++) {
        intact &= strcmp(take(receiver), body_number(number)) == 0;
    }
    printf("], \"intact\": %s", intact ? "true" : "false");

    pn_link_t *replies = attach(pn_receiver(session, "replies"), NULL);
    pn_message_t *request = compose("ping");
    pn_message_set_reply_to(request, pn_terminus_get_address(pn_link_remote_source(replies)));
    deliver(attach(pn_sender(session, "requests"), "echo"), request);
    printf(", \"reply\": \"%s\"", take(replies));

    pn_link_t *refused = attach(pn_sender(session, "refused"), "missing");
    AWAIT(pn_link_state(refused) & PN_REMOTE_CLOSED);
    printf(", \"refusal\": \"%s\"}\n", pn_condition_get_name(pn_link_remote_condition(refused)));
    pn_link_close(refused);

    pn_connection_close(driver.connection);
    AWAIT(pn_connection_state(driver.connection) & PN_REMOTE_CLOSED);
    return 0;
}
