/* The life cycle that listeners and publishers share. */
#include "objects.h"

endpoint_t *endpoint_named(cg_conn_t *conn, const char *name) {
    for (endpoint_t *each = conn->endpoints; each && name; each = each->next)
        if (each->name && strcmp(each->name, name) == 0) return each;
    return NULL;
}

static void release(endpoint_t *self) {
    scheme_free(self->scheme);
    free(self->url), free(self->name), free(self->scheme_files[0]), free(self->scheme_files[1]), free(self);
}

static bool load(const char *url, const char *key, char **out) {
    char *reference = setting(url, key);
    bool usable = !reference || (*out = scheme_file(reference));
    free(reference);
    return usable;
}

uint32_t endpoint_new(cg_conn_t *conn, const char *url, endpoint_t **out) {
    if (starts(url, "p2sys:") != starts(conn->url, "p2sys:")) return CG_ERR_INVALIDARGUMENT;
    if (starts(url, "p2mqpwd") && !environment_changes_passwords()) return CG_ERR_UNSUPPORTED;
    endpoint_t *self = allocated(calloc(1, sizeof *self));
    self->url = allocated(strdup(url));
    self->name = setting(url, "name");
    if (endpoint_named(conn, self->name) ||
        !load(url, starts(url, "p2ordbook:") ? "online.scheme" : "scheme", &self->scheme_files[0]) ||
        !load(url, "snapshot.scheme", &self->scheme_files[1])) {
        release(self);
        return CG_ERR_INVALIDARGUMENT;
    }
    self->conn = conn;
    self->next = conn->endpoints;
    *out = conn->endpoints = self;
    return CG_ERR_OK;
}

uint32_t endpoint_open(endpoint_t *self, const char *settings) {
    if (self->state != CG_STATE_CLOSED || self->ending || !self->conn || self->conn->state != CG_STATE_ACTIVE)
        return CG_ERR_INCORRECTSTATE;
    self->channel = ++self->conn->channels;
    self->state = CG_STATE_OPENING;
    const char *texts[] = {self->url, settings, self->scheme_files[0], self->scheme_files[1]};
    send_texts(self->conn, OPEN, self->channel, texts, 4);
    return CG_ERR_OK;
}

void endpoint_end(endpoint_t *self, uint32_t reason) {
    if (self->ending || self->state == CG_STATE_CLOSED) return;
    if (self->calling) {
        self->close_reason = reason;
        return;
    }
    uint32_t before = self->state;
    self->ending = true;
    self->state = reason == CG_REASON_ERROR ? CG_STATE_ERROR : CG_STATE_CLOSED;
    if (before != CG_STATE_ERROR) send_frame(self->conn, CLOSE, self->channel, "", 0);
    publisher_expire(self, INT64_MAX);
    if (before == CG_STATE_ACTIVE && self->callback) listener_farewell(self, reason);
    self->ending = false;
}

uint32_t endpoint_destroy(endpoint_t *self) {
    if (callback_depth) return CG_ERR_INCORRECTSTATE;
    endpoint_end(self, CG_REASON_USER);
    if (self->conn) {
        endpoint_t **link = &self->conn->endpoints;
        while (*link != self) link = &(*link)->next;
        *link = self->next;
        for (endpoint_t *each = self->conn->endpoints; each; each = each->next)
            if (each->publisher == self) each->publisher = NULL;
    }
    release(self);
    return CG_ERR_OK;
}

uint32_t endpoint_state(endpoint_t *self, uint32_t *out) {
    if (!self || !out) return CG_ERR_INVALIDARGUMENT;
    *out = self->state;
    return CG_ERR_OK;
}

uint32_t endpoint_scheme(endpoint_t *self, cg_scheme_desc_t **out) {
    if (!self || !out) return CG_ERR_INVALIDARGUMENT;
    endpoint_t *owner = self->hears_replies ? self->publisher : self;
    if (self->state != CG_STATE_ACTIVE || !owner || !owner->scheme) return CG_ERR_INCORRECTSTATE;
    *out = &owner->scheme->desc;
    return CG_ERR_OK;
}
