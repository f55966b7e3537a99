/* SoftHSM with the pace of a network HSM, for `make bench`: each signature takes 5 ms longer. */

#include <dlfcn.h>
#include <p11-kit/pkcs11.h>
#include <unistd.h>

static CK_FUNCTION_LIST *real, slow;

static CK_RV sign(CK_SESSION_HANDLE session, CK_BYTE *data, CK_ULONG length, CK_BYTE *signature, CK_ULONG *size) {
    /* A call without a buffer only asks for the size. */
    if (signature) usleep(5000);
    return real->C_Sign(session, data, length, signature, size);
}

CK_RV C_GetFunctionList(CK_FUNCTION_LIST **list) {
    void *library = dlopen("/usr/lib/softhsm/libsofthsm2.so", RTLD_NOW | RTLD_DEEPBIND);
    if (!library || ((CK_C_GetFunctionList)dlsym(library, "C_GetFunctionList"))(&real) != CKR_OK) return CKR_GENERAL_ERROR;
    slow = *real;
    slow.C_Sign = sign;
    *list = &slow;
    return CKR_OK;
}
