/* Registers a service, browses for it and resolves it, all through Apple's C interface. */
#include <arpa/inet.h>
#include <dns_sd.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>

static int done;
static uint32_t found_on;

static void check(DNSServiceErrorType error) {
    if (error) {
        printf("error %d\n", error);
        exit(1);
    }
}

static void finish(DNSServiceRef operation) {
    struct pollfd results = {DNSServiceRefSockFD(operation), POLLIN};
    for (done = 0; !done;)
        if (poll(&results, 1, -1) > 0)
            check(DNSServiceProcessResult(operation));
}

static void registered(DNSServiceRef operation, DNSServiceFlags flags, DNSServiceErrorType error,
                       const char *name, const char *type, const char *domain, void *context) {
    check(error);
    printf("registered %s\n", name);
    done = 1;
}

static void browsed(DNSServiceRef operation, DNSServiceFlags flags, uint32_t interface,
                    DNSServiceErrorType error, const char *name, const char *type,
                    const char *domain, void *context) {
    check(error);
    printf("browsed %s %s %s\n", name, type, domain);
    found_on = interface;
    done = 1;
}

static void resolved(DNSServiceRef operation, DNSServiceFlags flags, uint32_t interface,
                     DNSServiceErrorType error, const char *name, const char *host, uint16_t port,
                     uint16_t txt_size, const unsigned char *txt, void *context) {
    check(error);
    printf("resolved %s %s %d %.*s\n", name, host, ntohs(port), txt[0], txt + 1);
    done = 1;
}

int main(void) {
    DNSServiceRef registration, browse, resolve;
    setlinebuf(stdout);
    check(DNSServiceRegister(&registration, 0, 0, "From C", "_compat._tcp", NULL, NULL, htons(77),
                             4, "\3k=v", registered, NULL));
    finish(registration);
    check(DNSServiceBrowse(&browse, 0, 0, "_compat._tcp", NULL, browsed, NULL));
    finish(browse);
    check(DNSServiceResolve(&resolve, 0, found_on, "From C", "_compat._tcp", "local", resolved,
                            NULL));
    finish(resolve);
    return 0;
}
