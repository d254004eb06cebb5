/* Publishers, and the requests that wait for a reply. */
#include "objects.h"

enum { REPLY_TIMEOUT_MS = 60000 };

uint32_t cg_pub_new(cg_conn_t *conn, const char *url, cg_publisher_t **out) {
    if (!conn || !url || !out) return CG_ERR_INVALIDARGUMENT;
    bool queued = (starts(url, "p2mq://") || starts(url, "p2mqpwd://")) && has_setting(url, "category");
    uint32_t result = queued || starts(url, "p2sys://") ? endpoint_new(conn, url, out) : CG_ERR_INVALIDARGUMENT;
    if (result == CG_ERR_OK) (*out)->timeout = number_setting(url, "timeout", REPLY_TIMEOUT_MS);
    return result;
}

/* A p2sys publisher has the same URL as its listener, so the simulator is told which this is. */
uint32_t cg_pub_open(cg_publisher_t *self, const char *settings) {
    (void)settings;
    return self && !self->callback ? endpoint_open(self, "publisher") : CG_ERR_INVALIDARGUMENT;
}

uint32_t cg_pub_close(cg_publisher_t *self) {
    if (!self || self->callback) return CG_ERR_INVALIDARGUMENT;
    if (callback_depth) return CG_ERR_INCORRECTSTATE;
    endpoint_end(self, CG_REASON_USER);
    return CG_ERR_OK;
}

uint32_t cg_pub_destroy(cg_publisher_t *self) {
    return self && !self->callback ? endpoint_destroy(self) : CG_ERR_INVALIDARGUMENT;
}

uint32_t cg_pub_getstate(cg_publisher_t *self, uint32_t *out) { return endpoint_state(self, out); }

uint32_t cg_pub_getscheme(cg_publisher_t *self, cg_scheme_desc_t **out) { return endpoint_scheme(self, out); }

/* The data is zeroed and no default is filled in: it is not known that the real library does more. */
uint32_t cg_pub_msgnew(cg_publisher_t *self, uint32_t kind, const void *id, cg_msg_t **out) {
    if (!self || self->callback || !id || !out) return CG_ERR_INVALIDARGUMENT;
    if (!self->scheme) return CG_ERR_INCORRECTSTATE;
    size_t index;
    cg_message_desc_t *message = scheme_find(self->scheme, kind, id, &index);
    if (!message) return CG_ERR_INVALIDARGUMENT;
    cg_msg_data_t *msg = allocated(calloc(1, sizeof *msg + message->size + strlen(message->name) + 1));
    msg->type = CG_MSG_DATA;
    msg->data = msg + 1, msg->data_size = message->size;
    msg->msg_index = index, msg->msg_id = message->id;
    msg->msg_name = strcpy((char *)msg->data + message->size, message->name);
    *out = (cg_msg_t *)msg;
    return CG_ERR_OK;
}

uint32_t cg_pub_msgfree(cg_publisher_t *self, cg_msg_t *msg) {
    if (!self || !msg) return CG_ERR_INVALIDARGUMENT;
    free(msg);
    return CG_ERR_OK;
}

uint32_t cg_pub_post(cg_publisher_t *self, cg_msg_t *posted, uint32_t flags) {
    if (!self || self->callback || !posted || posted->type != CG_MSG_DATA) return CG_ERR_INVALIDARGUMENT;
    if (!posted->data || posted->data_size > INBOX_SIZE) return CG_ERR_INVALIDARGUMENT;
    if (self->state != CG_STATE_ACTIVE) return CG_ERR_INCORRECTSTATE;
    cg_msg_data_t *msg = (cg_msg_data_t *)posted;
    uint32_t head[] = {flags & CG_PUB_NEEDREPLY ? ++self->tickets : 0, msg->msg_id};
    uint8_t *body = allocated(malloc(sizeof head + msg->data_size));
    memcpy(body, head, sizeof head);
    memcpy(body + sizeof head, msg->data, msg->data_size);
    bool sent = send_frame(self->conn, POST, self->channel, body, sizeof head + msg->data_size);
    free(body);
    if (!sent) return CG_ERR_INTERNAL;
    if (head[0]) {
        request_t *request = allocated(malloc(sizeof *request));
        *request = (request_t){NULL, head[0], msg->user_id, milliseconds() + self->timeout};
        *(self->newest ? &self->newest->next : &self->oldest) = request;
        self->newest = request;
    }
    return CG_ERR_OK;
}

/* Ends a request with its reply, or with a time-out if there is none. A reply that comes after that is dropped. */
static void settle(endpoint_t *self, uint32_t ticket, uint8_t *reply, size_t size) {
    request_t *before = NULL, *request = self->oldest;
    while (request && request->ticket != ticket) before = request, request = request->next;
    if (!request) return;
    *(before ? &before->next : &self->oldest) = request->next;
    if (self->newest == request) self->newest = before;
    uint32_t user_id = request->user_id;
    free(request);
    for (endpoint_t *each = self->conn->endpoints; each; each = each->next) {
        if (each->publisher != self || each->state != CG_STATE_ACTIVE) continue;
        if (reply) listener_data(each, self->scheme, user_id, reply, size);
        else listener_call(each, &(cg_msg_data_t){.type = CG_MSG_P2MQ_TIMEOUT, .user_id = user_id});
    }
}

bool publisher_expire(endpoint_t *self, int64_t now) {
    bool any = false;
    for (; self->oldest && self->oldest->deadline <= now; any = true) settle(self, self->oldest->ticket, NULL, 0);
    return any;
}

void publisher_receive(endpoint_t *self, uint32_t kind, uint8_t *body, size_t size) {
    uint32_t ticket;
    if (size < sizeof ticket || (kind != DATA && kind != EXPIRED)) return;
    memcpy(&ticket, body, sizeof ticket);
    settle(self, ticket, kind == DATA ? body + sizeof ticket : NULL, size - sizeof ticket);
}
