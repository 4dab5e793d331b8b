/* Preloaded into the test servers: a socket that is bound to every interface gets 127.0.0.1.
 * PyFlink's services for its Python workers have no option for their address. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <dlfcn.h>
#include <string.h>

int bind(int socket, const struct sockaddr *address, socklen_t size) {
    int (*next)(int, const struct sockaddr *, socklen_t) = dlsym(RTLD_NEXT, "bind");
    if (address->sa_family == AF_INET) {
        struct sockaddr_in own;
        memcpy(&own, address, sizeof own);
        if (own.sin_addr.s_addr == htonl(INADDR_ANY)) own.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
        return next(socket, (struct sockaddr *)&own, sizeof own);
    }
    if (address->sa_family == AF_INET6) {
        struct sockaddr_in6 own;
        memcpy(&own, address, sizeof own);
        if (IN6_IS_ADDR_UNSPECIFIED(&own.sin6_addr)) {
            inet_pton(AF_INET6, "::ffff:127.0.0.1", &own.sin6_addr);
        }
        return next(socket, (struct sockaddr *)&own, sizeof own);
    }
    return next(socket, address, size);
}
