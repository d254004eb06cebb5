/* CGate's ABI on Linux x86-64. Only what is declared here is exported. */
#pragma once
#include <stddef.h>
#include <stdint.h>

enum {
    CG_ERR_OK = 0,
    CG_ERR_INTERNAL = 0x20000, CG_ERR_INVALIDARGUMENT, CG_ERR_UNSUPPORTED, CG_ERR_TIMEOUT, CG_ERR_MORE,
    CG_ERR_INCORRECTSTATE, CG_ERR_DUPLICATEID, CG_ERR_BUFFERTOOSMALL, CG_ERR_OVERFLOW, CG_ERR_UNDERFLOW, CG_ERR_EOF,
};
enum { CG_STATE_CLOSED, CG_STATE_ERROR, CG_STATE_OPENING, CG_STATE_ACTIVE };
enum {
    CG_MSG_OPEN = 0x100, CG_MSG_CLOSE = 0x101, CG_MSG_DATA = 0x110, CG_MSG_STREAM_DATA = 0x120,
    CG_MSG_TN_BEGIN = 0x200, CG_MSG_TN_COMMIT = 0x210, CG_MSG_P2MQ_TIMEOUT = 0x1001,
    CG_MSG_P2REPL_LIFENUM = 0x1110, CG_MSG_P2REPL_CLEARDELETED = 0x1111, CG_MSG_P2REPL_ONLINE = 0x1112,
    CG_MSG_P2REPL_REPLSTATE = 0x1115,
};
enum { CG_KEY_INDEX, CG_KEY_ID, CG_KEY_NAME };
enum { CG_REASON_UNDEFINED, CG_REASON_USER, CG_REASON_ERROR, CG_REASON_DONE, CG_REASON_SNAPSHOT_DONE };
enum { CG_PUB_NEEDREPLY = 1, CG_SCHEME_BINARY = 1 };

#define MESSAGE_HEAD uint32_t type; size_t data_size; void *data; int64_t owner_id
typedef struct { MESSAGE_HEAD; } cg_msg_t;
typedef struct {
    MESSAGE_HEAD;
    size_t msg_index;
    uint32_t msg_id;
    const char *msg_name;
    int64_t rev;
    size_t num_nulls;
    uint8_t *nulls;
    uint64_t user_id;
} cg_msg_streamdata_t;
typedef struct {
    MESSAGE_HEAD;
    size_t msg_index;
    uint32_t msg_id;
    const char *msg_name;
    union { uint32_t user_id; void *user_ptr; };
    const char *addr;
    cg_msg_t *ref_msg;
} cg_msg_data_t;

typedef struct cg_field_desc {
    struct cg_field_desc *next;
    uint32_t id;
    char *name, *desc, *type;
    size_t size, offset;
    void *def_value;
    size_t num_values;
    void *values, *hints;
    size_t max_count;
    void *count_field, *type_msg;
} cg_field_desc_t;
typedef struct cg_message_desc {
    struct cg_message_desc *next;
    size_t size, num_fields;
    cg_field_desc_t *fields;
    uint32_t id;
    char *name, *desc;
    void *hints;
    size_t num_indices;
    void *indices;
    size_t align;
} cg_message_desc_t;
typedef struct {
    uint32_t scheme_type, features;
    size_t num_messages;
    cg_message_desc_t *messages;
    void *hints;
} cg_scheme_desc_t;

#pragma pack(push, 4)
typedef struct { uint16_t year; uint8_t month, day, hour, minute, second; uint16_t msec; } cg_time_t;
typedef struct { uint32_t table_idx; int64_t table_rev; uint32_t flags; } cg_data_cleardeleted_t;
typedef struct { uint32_t life_number, flags; } cg_data_lifenum_t;
#pragma pack(pop)

#define SIZE(type, bytes) _Static_assert(sizeof(type) == bytes, "size of " #type)
#define AT(type, member, place) _Static_assert(offsetof(type, member) == place, #type "." #member)
SIZE(cg_msg_t, 32); AT(cg_msg_t, data_size, 8); AT(cg_msg_t, data, 16); AT(cg_msg_t, owner_id, 24);
SIZE(cg_msg_streamdata_t, 88); AT(cg_msg_streamdata_t, msg_index, 32); AT(cg_msg_streamdata_t, msg_id, 40);
AT(cg_msg_streamdata_t, msg_name, 48); AT(cg_msg_streamdata_t, rev, 56); AT(cg_msg_streamdata_t, num_nulls, 64);
AT(cg_msg_streamdata_t, nulls, 72); AT(cg_msg_streamdata_t, user_id, 80);
SIZE(cg_msg_data_t, 80); AT(cg_msg_data_t, msg_index, 32); AT(cg_msg_data_t, msg_id, 40);
AT(cg_msg_data_t, msg_name, 48); AT(cg_msg_data_t, user_id, 56); AT(cg_msg_data_t, addr, 64);
AT(cg_msg_data_t, ref_msg, 72);
SIZE(cg_scheme_desc_t, 32); AT(cg_scheme_desc_t, features, 4); AT(cg_scheme_desc_t, num_messages, 8);
AT(cg_scheme_desc_t, messages, 16); AT(cg_scheme_desc_t, hints, 24);
SIZE(cg_message_desc_t, 88); AT(cg_message_desc_t, size, 8); AT(cg_message_desc_t, num_fields, 16);
AT(cg_message_desc_t, fields, 24); AT(cg_message_desc_t, id, 32); AT(cg_message_desc_t, name, 40);
AT(cg_message_desc_t, desc, 48); AT(cg_message_desc_t, hints, 56); AT(cg_message_desc_t, num_indices, 64);
AT(cg_message_desc_t, indices, 72); AT(cg_message_desc_t, align, 80);
SIZE(cg_field_desc_t, 112); AT(cg_field_desc_t, id, 8); AT(cg_field_desc_t, name, 16); AT(cg_field_desc_t, desc, 24);
AT(cg_field_desc_t, type, 32); AT(cg_field_desc_t, size, 40); AT(cg_field_desc_t, offset, 48);
AT(cg_field_desc_t, def_value, 56); AT(cg_field_desc_t, num_values, 64); AT(cg_field_desc_t, values, 72);
AT(cg_field_desc_t, hints, 80); AT(cg_field_desc_t, max_count, 88); AT(cg_field_desc_t, count_field, 96);
AT(cg_field_desc_t, type_msg, 104);
SIZE(cg_time_t, 10); AT(cg_time_t, month, 2); AT(cg_time_t, second, 6); AT(cg_time_t, msec, 8);
SIZE(cg_data_cleardeleted_t, 16); AT(cg_data_cleardeleted_t, table_rev, 4); AT(cg_data_cleardeleted_t, flags, 12);
SIZE(cg_data_lifenum_t, 8); AT(cg_data_lifenum_t, flags, 4);

typedef struct connection cg_conn_t;
typedef struct endpoint cg_listener_t, cg_publisher_t;
typedef uint32_t (*cg_callback_t)(cg_conn_t *, cg_listener_t *, cg_msg_t *, void *);

#pragma GCC visibility push(default)
uint32_t cg_env_open(const char *settings);
uint32_t cg_env_close(void);
uint32_t cg_env_getcomp_ver(const char *name, int *major, int *minor, int *patch);
uint32_t cg_env_register_exithandler(void (*handler)(void *), void *data);
uint32_t cg_conn_new(const char *settings, cg_conn_t **out);
uint32_t cg_conn_open(cg_conn_t *conn, const char *settings);
uint32_t cg_conn_close(cg_conn_t *conn);
uint32_t cg_conn_destroy(cg_conn_t *conn);
uint32_t cg_conn_getstate(cg_conn_t *conn, uint32_t *out);
uint32_t cg_conn_process(cg_conn_t *conn, uint32_t timeout, void *reserved);
uint32_t cg_lsn_new(cg_conn_t *conn, const char *settings, cg_callback_t callback, void *user, cg_listener_t **out);
uint32_t cg_lsn_open(cg_listener_t *lsn, const char *settings);
uint32_t cg_lsn_close(cg_listener_t *lsn);
uint32_t cg_lsn_destroy(cg_listener_t *lsn);
uint32_t cg_lsn_getstate(cg_listener_t *lsn, uint32_t *out);
uint32_t cg_lsn_getscheme(cg_listener_t *lsn, cg_scheme_desc_t **out);
uint32_t cg_pub_new(cg_conn_t *conn, const char *settings, cg_publisher_t **out);
uint32_t cg_pub_open(cg_publisher_t *pub, const char *settings);
uint32_t cg_pub_close(cg_publisher_t *pub);
uint32_t cg_pub_destroy(cg_publisher_t *pub);
uint32_t cg_pub_getstate(cg_publisher_t *pub, uint32_t *out);
uint32_t cg_pub_getscheme(cg_publisher_t *pub, cg_scheme_desc_t **out);
uint32_t cg_pub_msgnew(cg_publisher_t *pub, uint32_t kind, const void *id, cg_msg_t **out);
uint32_t cg_pub_post(cg_publisher_t *pub, cg_msg_t *msg, uint32_t flags);
uint32_t cg_pub_msgfree(cg_publisher_t *pub, cg_msg_t *msg);
uint32_t cg_bcd_get(const void *bcd, int64_t *mantissa, int8_t *scale);
uint32_t cg_getstr(const char *type, const void *data, char *buffer, size_t *size);
uint32_t cg_msg_dump(cg_msg_t *msg, cg_scheme_desc_t *scheme, char *buffer, size_t *size);
const char *cg_err_getstr(uint32_t code);
#define LOG_LEVELS(each) each(trace) each(debug) each(info) each(warning) each(error)
#define DECLARE_LOG(level) uint32_t cg_log_##level(const char *format, ...); uint32_t cg_log_##level##str(const char *);
LOG_LEVELS(DECLARE_LOG)
#pragma GCC visibility pop
