/* Descriptors, from the words that wire.py's `opened` writes. */
#include "objects.h"

static char *word(char **rest) {
    char *found = strtok_r(NULL, " ", rest);
    return found ? found : "";
}

static size_t number(char **rest) { return strtoull(word(rest), NULL, 10); }

static void *from_hex(char *text) {
    if (*text == '-') return NULL;
    size_t size = strlen(text) / 2;
    for (size_t i = 0; i < size; i++) text[i] = (char)strtoul((char[]){text[2 * i], text[2 * i + 1], 0}, NULL, 16);
    return text;
}

static void parse_fields(cg_message_desc_t *message, char **rest) {
    cg_field_desc_t **link = &message->fields;
    for (size_t i = 0; i < message->num_fields; i++) {
        cg_field_desc_t *field = *link = allocated(calloc(1, sizeof *field));
        field->name = word(rest);
        field->type = word(rest);
        field->size = number(rest);
        field->offset = number(rest);
        field->def_value = from_hex(word(rest));
        link = &field->next;
    }
}

scheme_t *scheme_parse(const uint8_t *text, size_t size) {
    scheme_t *scheme = allocated(calloc(1, sizeof *scheme));
    char *rest;
    scheme->text = allocated(strndup((const char *)text, size));
    const char *first = strtok_r(scheme->text, " ", &rest);
    size_t count = first ? strtoul(first, NULL, 10) : 0;
    scheme->desc = (cg_scheme_desc_t){.scheme_type = CG_SCHEME_BINARY, .num_messages = count};
    scheme->seen = allocated(calloc(count + 1, sizeof(int64_t)));
    scheme->committed = allocated(calloc(count + 1, sizeof(int64_t)));
    cg_message_desc_t **link = &scheme->desc.messages;
    for (size_t i = 0; i < count; i++) {
        cg_message_desc_t *message = *link = allocated(calloc(1, sizeof *message));
        message->name = word(&rest);
        message->id = (uint32_t)number(&rest);
        message->size = number(&rest);
        message->align = number(&rest);
        scheme->seen[i] = scheme->committed[i] = (int64_t)number(&rest);
        message->num_fields = number(&rest);
        parse_fields(message, &rest);
        link = &message->next;
    }
    return scheme;
}

void scheme_free(scheme_t *scheme) {
    if (!scheme) return;
    for (cg_message_desc_t *message; (message = scheme->desc.messages); free(message)) {
        for (cg_field_desc_t *field; (field = message->fields); free(field)) message->fields = field->next;
        scheme->desc.messages = message->next;
    }
    free(scheme->text), free(scheme->seen), free(scheme->committed), free(scheme);
}

cg_message_desc_t *scheme_find(scheme_t *scheme, uint32_t kind, const void *id, size_t *index) {
    *index = 0;
    for (cg_message_desc_t *message = scheme->desc.messages; message; message = message->next, ++*index) {
        if (kind == CG_KEY_INDEX && *index == *(const uint32_t *)id) return message;
        if (kind == CG_KEY_ID && message->id == *(const uint32_t *)id) return message;
        if (kind == CG_KEY_NAME && strcmp(message->name, id) == 0) return message;
    }
    return NULL;
}
