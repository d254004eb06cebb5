/* Settings strings: `a=1;b=2`, after an optional URL. */
#include "objects.h"

enum { MAX_SCHEME_FILE = 1 << 20 };

bool starts(const char *text, const char *prefix) { return strncmp(text, prefix, strlen(prefix)) == 0; }

char *setting(const char *settings, const char *key) {
    size_t length = strlen(key);
    for (const char *at = settings; at && *at; at += strcspn(at, ";")) {
        at += strspn(at, "; ");
        if (starts(at, key) && at[length] == '=') {
            const char *value = at + length + 1;
            return allocated(strndup(value, strcspn(value, ";")));
        }
    }
    return NULL;
}

bool has_setting(const char *settings, const char *key) {
    char *value = setting(settings, key);
    bool found = value && *value;
    free(value);
    return found;
}

uint32_t number_setting(const char *settings, const char *key, uint32_t otherwise) {
    char *value = setting(settings, key);
    uint32_t number = value ? (uint32_t)strtoul(value, NULL, 10) : otherwise;
    free(value);
    return number;
}

/* For `|FILE|path|Name`: the name, a line break and the file. The simulator does the parsing. */
char *scheme_file(const char *reference) {
    if (!starts(reference, "|FILE|")) return NULL;
    const char *start = reference + strlen("|FILE|"), *bar = strrchr(start, '|');
    if (!bar) return NULL;
    char *path = allocated(strndup(start, (size_t)(bar - start)));
    FILE *file = fopen(path, "rbe");
    free(path);
    if (!file) return NULL;
    char *text = allocated(malloc(strlen(bar) + MAX_SCHEME_FILE + 1));
    size_t head = (size_t)sprintf(text, "%s\n", bar + 1), size = fread(text + head, 1, MAX_SCHEME_FILE, file);
    bool whole = feof(file);
    fclose(file);
    text[head + size] = 0;
    char *fitted = whole ? allocated(strdup(text)) : NULL;
    free(text);
    return fitted;
}
