/* A PKCS#11 module in front of SoftHSM that writes down its calls and misbehaves on demand.
 *
 * It appends to $SHIM_FOLDER/calls, and obeys the files beside that. Some last for as long as they exist;
 * the others are taken by the first call that sees them. One that is named after a function holds its answer. */

#include <dlfcn.h>
#include <p11-kit/pkcs11.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static CK_FUNCTION_LIST *real, shim;
static atomic_bool is_wedged;
static atomic_ulong newest_session, newest_stale_session, slot_offset;

static const char *path(const char *name) {
    static _Thread_local char buffer[4096];
    snprintf(buffer, sizeof buffer, "%s/%s", getenv("SHIM_FOLDER"), name);
    return buffer;
}

static int lasts(const char *order) { return access(path(order), F_OK) == 0; }

static int take(const char *order) { return unlink(path(order)) == 0; }

static CK_RV note(const char *call, CK_ULONG detail, CK_RV result) {
    FILE *calls = fopen(path("calls"), "a");
    if (calls) {
        fprintf(calls, "%s %lu %lu\n", call, detail, result);
        fclose(calls);
    }
    return result;
}

/* The failure that is ordered for this function, or CKR_OK. */
static CK_RV failure(const char *call) {
    CK_RV result = CKR_OK;
    FILE *order = fopen(path(call), "r");
    if (order) {
        if (fscanf(order, "%lu", &result) != 1) result = CKR_OK;
        fclose(order);
    }
    return result;
}

/* Makes a call and writes it down, unless it is ordered to fail: then SoftHSM never hears of it. */
#define PASS_ON(call, detail, ...) note(#call, detail, failure(#call) ?: real->call(__VA_ARGS__))

static CK_OBJECT_HANDLE another_key(CK_SESSION_HANDLE session) {
    CK_OBJECT_CLASS class = CKO_PRIVATE_KEY;
    CK_ATTRIBUTE template[] = {{CKA_CLASS, &class, sizeof class}, {CKA_LABEL, "status", strlen("status")}};
    CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;
    CK_ULONG count;
    real->C_FindObjectsInit(session, template, 2);
    real->C_FindObjects(session, &key, 1, &count);
    real->C_FindObjectsFinal(session);
    return key;
}

static CK_RV initialize(void *arguments) {
    slot_offset += lasts("move-slots");
    return PASS_ON(C_Initialize, 0, arguments);
}

static CK_RV finalize(void *reserved) {
    is_wedged = 0;
    newest_session = newest_stale_session = 0;
    return note("C_Finalize", 0, real->C_Finalize(reserved));
}

static CK_RV get_slot_list(CK_BBOOL with_token, CK_SLOT_ID *slots, CK_ULONG *count) {
    CK_RV result = real->C_GetSlotList(with_token, slots, count);
    for (CK_ULONG at = 0; result == CKR_OK && slots && at < *count; at++) slots[at] += slot_offset;
    return result;
}

static CK_RV get_token_info(CK_SLOT_ID slot, CK_TOKEN_INFO *info) {
    return PASS_ON(C_GetTokenInfo, slot, slot - slot_offset, info);
}

static CK_RV open_session(CK_SLOT_ID slot, CK_FLAGS flags, void *data, CK_NOTIFY notify, CK_SESSION_HANDLE *session) {
    if (take("fail-open")) return note("C_OpenSession", slot, CKR_DEVICE_ERROR);
    CK_RV result = PASS_ON(C_OpenSession, slot, slot - slot_offset, flags, data, notify, session);
    if (result == CKR_OK && *session > newest_session) newest_session = *session;
    return result;
}

static CK_RV login(CK_SESSION_HANDLE session, CK_USER_TYPE user, CK_UTF8CHAR *pin, CK_ULONG length) {
    if (take("slow-login")) sleep(1);
    if (take("hang-login")) sleep(600);
    if (take("wedge-login")) is_wedged = 1;
    if (is_wedged && lasts("wedged-logins")) return note("C_Login", length, CKR_DEVICE_ERROR);
    CK_RV result = lasts("refuse-pin") ? note("C_Login", length, CKR_PIN_INCORRECT)
                                       : PASS_ON(C_Login, length, session, user, pin, length);
    return result == CKR_PIN_INCORRECT && lasts("vendor-errors") ? CKR_VENDOR_DEFINED + 1 : result;
}

static CK_RV logout(CK_SESSION_HANDLE session) { return note("C_Logout", 0, real->C_Logout(session)); }

static CK_RV find_objects_init(CK_SESSION_HANDLE session, CK_ATTRIBUTE *all, CK_ULONG count) {
    return failure("C_FindObjectsInit") ?: real->C_FindObjectsInit(session, all, count);
}

static CK_RV find_objects(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE *found, CK_ULONG most, CK_ULONG *count) {
    /* A handle that names nothing, as when another process destroys the key a moment later. */
    if (take("find-vanishing-key")) {
        *found = 1 << 30;
        *count = 1;
        if (most == 1) return CKR_OK;
        CK_RV result = real->C_FindObjects(session, found + 1, most - 1, count);
        ++*count;
        return result;
    }
    return real->C_FindObjects(session, found, lasts("short-batches") ? 1 : most, count);
}

static CK_RV get_attribute_value(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE *all, CK_ULONG count) {
    if (count != 1 || all->type != CKA_EC_POINT || !lasts("bare-points"))
        return real->C_GetAttributeValue(session, object, all, count);
    CK_BYTE der[67];
    CK_RV result = real->C_GetAttributeValue(session, object, &(CK_ATTRIBUTE){CKA_EC_POINT, der, sizeof der}, 1);
    all->ulValueLen = sizeof der - 2;
    if (all->pValue) memcpy(all->pValue, der + 2, all->ulValueLen);
    return note("C_GetAttributeValue", all->ulValueLen, result);
}

static CK_RV sign_init(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key) {
    if (take("hang-one")) {
        while (!lasts("release")) usleep(20000);
    }
    while (lasts("hang")) usleep(20000);
    if (lasts("slow")) usleep(40000);
    if (lasts("slower")) usleep(80000);
    if (take("wedge")) is_wedged = 1;
    if (take("log-out")) real->C_Logout(session);
    if (take("close-session")) real->C_CloseSession(session);
    if (take("spoil-handles")) newest_stale_session = newest_session;
    if (session <= newest_stale_session) key = lasts("reuse-handles") ? another_key(session) : CK_INVALID_HANDLE;
    CK_RV result = is_wedged ? CKR_DEVICE_ERROR : real->C_SignInit(session, mechanism, key);
    return note("C_SignInit", mechanism->mechanism, result);
}

static CK_RV sign(CK_SESSION_HANDLE session, CK_BYTE *data, CK_ULONG length, CK_BYTE *signature, CK_ULONG *size) {
    return PASS_ON(C_Sign, length, session, data, length, signature, size);
}

static CK_RV generate_key_pair(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_ATTRIBUTE *public,
                               CK_ULONG publics, CK_ATTRIBUTE *private, CK_ULONG privates,
                               CK_OBJECT_HANDLE *public_key, CK_OBJECT_HANDLE *private_key) {
    return PASS_ON(C_GenerateKeyPair, 0, session, mechanism, public, publics, private, privates, public_key,
                   private_key);
}

static CK_RV destroy_object(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object) {
    return PASS_ON(C_DestroyObject, object, session, object);
}

CK_RV C_GetFunctionList(CK_FUNCTION_LIST **list) {
    if (!real) {
        void *softhsm = dlopen(SOFTHSM, RTLD_NOW);
        if (!softhsm) return CKR_GENERAL_ERROR;
        ((CK_C_GetFunctionList)dlsym(softhsm, "C_GetFunctionList"))(&real);
        shim = *real;
        shim.C_Initialize = initialize;
        shim.C_Finalize = finalize;
        shim.C_GetSlotList = get_slot_list;
        shim.C_GetTokenInfo = get_token_info;
        shim.C_OpenSession = open_session;
        shim.C_Login = login;
        shim.C_Logout = logout;
        shim.C_FindObjectsInit = find_objects_init;
        shim.C_FindObjects = find_objects;
        shim.C_GetAttributeValue = get_attribute_value;
        shim.C_SignInit = sign_init;
        shim.C_Sign = sign;
        shim.C_GenerateKeyPair = generate_key_pair;
        shim.C_DestroyObject = destroy_object;
    }
    *list = &shim;
    return CKR_OK;
}
