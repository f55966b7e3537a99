/* A PKCS#11 module in front of SoftHSM that makes, names and finds keys as the module in $IMITATE does.
 *
 * The vendors' rules come from their documents and sources. None has been compared with a device. */

#include <ctype.h>
#include <dlfcn.h>
#include <p11-kit/pkcs11.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

typedef struct {
    CK_ATTRIBUTE all[32];
    CK_ULONG count;
} Template;

typedef struct {
    char bytes[512];
    CK_ULONG length;
} Name;

static CK_FUNCTION_LIST *real, imitation;

/* "nethsm" stands for each of "nethsm-1.7", "nethsm-2.0" and "nethsm-2.2". */
static int is(const char *module) { return strncmp(getenv("IMITATE"), module, strlen(module)) == 0; }

static Template copy(CK_ATTRIBUTE *all, CK_ULONG count) {
    Template template = {.count = count};
    for (CK_ULONG at = 0; at < count; at++) template.all[at] = all[at];
    return template;
}

static CK_ATTRIBUTE *get(Template *template, CK_ATTRIBUTE_TYPE type) {
    for (CK_ULONG at = 0; at < template->count; at++)
        if (template->all[at].type == type) return &template->all[at];
    return NULL;
}

static void set_label_and_id(Template *template, Name *name) {
    CK_ATTRIBUTE_TYPE types[] = {CKA_LABEL, CKA_ID};
    for (int at = 0; at < 2; at++) {
        CK_ATTRIBUTE *place = get(template, types[at]) ?: &template->all[template->count++];
        *place = (CK_ATTRIBUTE){types[at], name->bytes, name->length};
    }
}

static CK_OBJECT_HANDLE with_id(CK_SESSION_HANDLE session, CK_OBJECT_CLASS class, CK_ATTRIBUTE id) {
    CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;
    CK_ULONG count;
    real->C_FindObjectsInit(session, (CK_ATTRIBUTE[]){{CKA_CLASS, &class, sizeof class}, id}, 2);
    real->C_FindObjects(session, &key, 1, &count);
    real->C_FindObjectsFinal(session);
    return key;
}

static int is_plain(const CK_ATTRIBUTE *name) {
    const unsigned char *bytes = name->pValue;
    for (CK_ULONG at = 0; at < name->ulValueLen; at++)
        if (!isalnum(bytes[at]) && (is("nethsm-1.7") || at == 0 || !memchr("._-", bytes[at], 3))) return 0;
    return name->ulValueLen >= 1 && name->ulValueLen <= 128;
}

/* NetHSM gives a key one name, which it reports as both label and id. Returns whether this label or id makes one. */
static int nethsm_name(const CK_ATTRIBUTE *given, Name *name) {
    const unsigned char *bytes = given->pValue;
    memcpy(name->bytes, bytes, name->length = given->ulValueLen);
    if (is_plain(given)) return 1;
    /* It encodes the name for the server, and decodes it again for the caller. */
    if (is("nethsm-2.2")) return given->ulValueLen <= 62;
    if (is("nethsm-2.0") || given->type == CKA_LABEL) return 0;
    for (CK_ULONG at = 0; at < given->ulValueLen; at++) sprintf(name->bytes + 2 * at, "%02x", bytes[at]);
    name->length *= 2;
    return name->length <= 128;
}

static CK_RV refusal(CK_SESSION_HANDLE session, Template *public, Template *private, Name *name) {
    CK_ATTRIBUTE *label = get(private, CKA_LABEL), *id = get(private, CKA_ID), *hidden = get(public, CKA_PRIVATE);
    if (is("nethsm")) {
        if (label && !is("nethsm-1.7") && !nethsm_name(label, name)) return CKR_FUNCTION_FAILED;
        if ((id || label) && !nethsm_name(id ?: label, name)) return CKR_FUNCTION_FAILED;
        if (with_id(session, CKO_PRIVATE_KEY, (CK_ATTRIBUTE){CKA_ID, name->bytes, name->length}))
            return CKR_FUNCTION_FAILED;
    }
    if (is("cloudhsm")) {
        if (hidden && !*(CK_BBOOL *)hidden->pValue) return CKR_ATTRIBUTE_VALUE_INVALID;
        if (label && label->ulValueLen > 126) return CKR_ATTRIBUTE_VALUE_INVALID;
        if (id && with_id(session, CKO_PUBLIC_KEY, *id)) return CKR_ATTRIBUTE_VALUE_INVALID;
    }
    if (is("knows-few-usages") && (get(private, CKA_DERIVE) || get(private, CKA_DECRYPT) || get(private, CKA_UNWRAP)))
        return CKR_ATTRIBUTE_TYPE_INVALID;
    static int attempts;
    if (is("busy-at-first") && attempts++ < 2) return CKR_GENERAL_ERROR;
    if (is("takes-no-template")) return CKR_TEMPLATE_INCONSISTENT;
    return is("cannot-generate") ? CKR_FUNCTION_NOT_SUPPORTED : CKR_OK;
}

static CK_RV generate_key_pair(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_ATTRIBUTE *publics,
                               CK_ULONG public_count, CK_ATTRIBUTE *privates, CK_ULONG private_count,
                               CK_OBJECT_HANDLE *public_key, CK_OBJECT_HANDLE *private_key) {
    Template public = copy(publics, public_count), private = copy(privates, private_count);
    unsigned long long number;
    if (getrandom(&number, sizeof number, 0) < 0) return CKR_GENERAL_ERROR;
    Name name;
    name.length = sprintf(name.bytes, "%llx", number);
    CK_RV result = refusal(session, &public, &private, &name);
    if (result != CKR_OK) return result;
    if (is("nethsm") || is("keeps-no-name")) {
        set_label_and_id(&public, &name);
        set_label_and_id(&private, &name);
    }
    result = real->C_GenerateKeyPair(session, mechanism, public.all, public.count, private.all, private.count,
                                     public_key, private_key);
    return is("fails-afterwards") ? CKR_FUNCTION_FAILED : result;
}

static CK_RV cloudhsm_open_session(CK_SLOT_ID slot, CK_FLAGS flags, void *data, CK_NOTIFY notify,
                                   CK_SESSION_HANDLE *session) {
    return flags & CKF_RW_SESSION ? real->C_OpenSession(slot, flags, data, notify, session) : CKR_FUNCTION_FAILED;
}

static CK_RV nethsm_find_objects_init(CK_SESSION_HANDLE session, CK_ATTRIBUTE *all, CK_ULONG count) {
    Template template = copy(all, count);
    CK_ATTRIBUTE *given = get(&template, CKA_ID) ?: get(&template, CKA_LABEL);
    Name name;
    if (given && !nethsm_name(given, &name)) {
        if (is("nethsm-2.2")) return CKR_ATTRIBUTE_VALUE_INVALID;
        if (given->type == CKA_LABEL) return CKR_DEVICE_ERROR;
    }
    if (given) set_label_and_id(&template, &name);
    return real->C_FindObjectsInit(session, template.all, template.count);
}

/* The public key goes with the private one. A session object plays what stays of it in the module's cache. */
static CK_RV nethsm_destroy_object(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object) {
    CK_OBJECT_CLASS class;
    CK_BBOOL is_stored, no = CK_FALSE;
    Name id;
    CK_ATTRIBUTE read[] = {
        {CKA_ID, id.bytes, sizeof id.bytes}, {CKA_CLASS, &class, sizeof class}, {CKA_TOKEN, &is_stored, 1}};
    if (real->C_GetAttributeValue(session, object, read, 3) != CKR_OK || !is_stored) return CKR_KEY_HANDLE_INVALID;
    if (class == CKO_PUBLIC_KEY) return CKR_OK;
    CK_OBJECT_HANDLE public_key = with_id(session, CKO_PUBLIC_KEY, read[0]), cached;
    return real->C_CopyObject(session, public_key, &(CK_ATTRIBUTE){CKA_TOKEN, &no, 1}, 1, &cached)
               ?: real->C_DestroyObject(session, public_key) ?: real->C_DestroyObject(session, object);
}

CK_RV C_GetFunctionList(CK_FUNCTION_LIST **list) {
    if (!real) {
        void *softhsm = dlopen(SOFTHSM, RTLD_NOW);
        if (!softhsm) return CKR_GENERAL_ERROR;
        ((CK_C_GetFunctionList)dlsym(softhsm, "C_GetFunctionList"))(&real);
        imitation = *real;
        imitation.C_GenerateKeyPair = generate_key_pair;
        if (is("cloudhsm")) imitation.C_OpenSession = cloudhsm_open_session;
        if (is("nethsm")) {
            imitation.C_FindObjectsInit = nethsm_find_objects_init;
            imitation.C_DestroyObject = nethsm_destroy_object;
        }
    }
    *list = &imitation;
    return CKR_OK;
}
