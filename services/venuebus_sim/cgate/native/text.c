/* Values, messages and error codes as text. */
#include <inttypes.h>

#include "objects.h"

const char *cg_err_getstr(uint32_t code) {
    static const char *const names[] = {
        "CG_ERR_INTERNAL", "CG_ERR_INVALIDARGUMENT", "CG_ERR_UNSUPPORTED", "CG_ERR_TIMEOUT", "CG_ERR_MORE",
        "CG_ERR_INCORRECTSTATE", "CG_ERR_DUPLICATEID", "CG_ERR_BUFFERTOOSMALL", "CG_ERR_OVERFLOW", "CG_ERR_UNDERFLOW",
        "CG_ERR_EOF",
    };
    if (code == CG_ERR_OK) return "CG_ERR_OK";
    return code >= CG_ERR_INTERNAL && code <= CG_ERR_EOF ? names[code - CG_ERR_INTERNAL] : "unknown error";
}

/* Spells out a decimal's mantissa, and returns how many digits that took: none if it holds no value. */
static int spell(const uint8_t *bcd, char digits[static 260]) {
    int scale = bcd[0], precision = bcd[1], pairs = precision / 2 + ((precision | scale) & 1);
    for (int i = 0; i < pairs; i++) {
        int pair = i ? bcd[2 + i] : bcd[2] & 0x7f;
        if (pair > 99) return 0;
        digits[2 * i] = (char)('0' + pair / 10), digits[2 * i + 1] = (char)('0' + pair % 10);
    }
    return precision && scale <= precision ? 2 * pairs - scale % 2 : 0;
}

uint32_t cg_bcd_get(const void *data, int64_t *mantissa, int8_t *scale) {
    const uint8_t *bcd = data;
    char digits[260];
    int count = bcd && mantissa && scale ? spell(bcd, digits) : 0;
    if (!count) return CG_ERR_INVALIDARGUMENT;
    int64_t value = 0;
    for (int i = 0; i < count; i++)
        if (__builtin_mul_overflow(value, 10, &value) || __builtin_add_overflow(value, digits[i] - '0', &value))
            return CG_ERR_OVERFLOW;
    *mantissa = bcd[2] & 0x80 ? -value : value;
    *scale = (int8_t)bcd[0];
    return CG_ERR_OK;
}

static bool print_decimal(FILE *out, const uint8_t *bcd) {
    char digits[260];
    int count = spell(bcd, digits), scale = bcd[0], whole = count - scale, zeros = 0;
    if (!count) return false;
    while (zeros < whole - 1 && digits[zeros] == '0') zeros++;
    fprintf(out, "%s%s%.*s", bcd[2] & 0x80 ? "-" : "", whole ? "" : "0", whole - zeros, digits + zeros);
    if (scale) fprintf(out, ".%.*s", scale, digits + whole);
    return true;
}

static bool print_value(FILE *out, const char *type, const uint8_t *data) {
    size_t size = *type ? strtoul(type + 1, NULL, 10) : 0;
    uint64_t bits = 0;
    double real;
    cg_time_t t;
    switch (*type) {
    case 'i':
    case 'u':
        if (size < 1 || size > 8) return false;
        if (*type == 'i' && data[size - 1] & 0x80) bits = UINT64_MAX;
        memcpy(&bits, data, size);
        return (*type == 'i' ? fprintf(out, "%" PRId64, (int64_t)bits) : fprintf(out, "%" PRIu64, bits)) > 0;
    case 'f':
        memcpy(&real, data, sizeof real);
        return fprintf(out, "%.17g", real) > 0;
    case 'a':
    case 'c':
        return fprintf(out, "%.*s", *type == 'a' ? 1 : (int)size, (const char *)data) >= 0;
    case 'd':
    case 's':
        return print_decimal(out, data);
    case 't':
        memcpy(&t, data, sizeof t);
        return fprintf(out, "%04d/%02d/%02d %02d:%02d:%02d.%03d", t.year, t.month, t.day, t.hour, t.minute, t.second,
                       t.msec) > 0;
    case 'z':
        memcpy(&bits, data, sizeof(uint32_t));
        data += sizeof(uint32_t), size = bits < size ? bits : size;
        /* fall through */
    case 'b':
        for (size_t i = 0; i < size; i++) fprintf(out, "%02x", data[i]);
        return true;
    }
    return false;
}

static uint32_t hand_over(char *text, char *buffer, size_t *size) {
    size_t length = strlen(text);
    bool fits = buffer && *size > length;
    if (fits) strcpy(buffer, text);
    *size = fits ? length : length + 1;
    free(text);
    return fits ? CG_ERR_OK : CG_ERR_BUFFERTOOSMALL;
}

uint32_t cg_getstr(const char *type, const void *data, char *buffer, size_t *size) {
    if (!type || !data || !size) return CG_ERR_INVALIDARGUMENT;
    char *text;
    size_t length;
    FILE *out = allocated(open_memstream(&text, &length));
    bool printed = print_value(out, type, data);
    fclose(out);
    if (printed) return hand_over(text, buffer, size);
    free(text);
    return CG_ERR_INVALIDARGUMENT;
}

uint32_t cg_msg_dump(cg_msg_t *msg, cg_scheme_desc_t *scheme, char *buffer, size_t *size) {
    if (!msg || !size) return CG_ERR_INVALIDARGUMENT;
    cg_message_desc_t *message = NULL;
    if (scheme && (msg->type == CG_MSG_DATA || msg->type == CG_MSG_STREAM_DATA)) {
        message = scheme->messages;
        for (size_t left = ((cg_msg_data_t *)msg)->msg_index; message && left; left--) message = message->next;
    }
    char *text;
    size_t length;
    FILE *out = allocated(open_memstream(&text, &length));
    fprintf(out, "type=0x%x size=%zu", msg->type, msg->data_size);
    if (message && message->size <= msg->data_size) {
        fprintf(out, " %s", message->name);
        for (cg_field_desc_t *field = message->fields; field; field = field->next) {
            fprintf(out, " %s=", field->name);
            print_value(out, field->type, (uint8_t *)msg->data + field->offset);
        }
    }
    fclose(out);
    return hand_over(text, buffer, size);
}
