# yaml-language-server: $schema=dts.schema.json
## Written by "npm run references" from the code; do not edit.
## Every setting, with its default or else an example. Remove "# " to set one.

## The addresses of a name server on this host, whose replies get hints where it is. Wildcards work. Linux only; in place of `listen` and `backends`.
# attach: []

## Where to serve UDP and TCP, as a proxy. Wildcards work. Required without `attach`.
##   address: IP:PORT; the port defaults to 53.
##   freebind: Start even if the host does not have the address yet.
##   proxy-protocol: Require a PROXY v2 header, from `allow.proxy` only.
listen: [192.0.2.1:53, '[2001:db8::1]:53']

## The authoritative servers to forward to, at most 16. All must serve the same zones. Required without `attach`.
##   address: IP:PORT or NAME:PORT; the port defaults to 53. A name is resolved at start, at each reload, and while the backend is down.
##   proxy-protocol: Over which of the two to send the client's address in a PROXY v2 header.
##   primary: UPDATE and transfers go only to a backend that has this, if any has.
backends: [127.0.0.1:5300]

## Threads that serve queries. Default: the CPUs available, and at most 8 if attached.
# workers: 2

## The socket engine. `auto` is `batched` if the addon loads.
# engine: auto

## The names by which this server appears in NS RRsets. Required, unless one of the next two gives some.
##   name: The name, as NS records have it.
##   source: Copy the signal from this server instead of the backend.
##   signal: An own record: SVCB data, or records pasted from a zone file.
##   ttl: An own record's TTL. Default: the pasted one, or 86400.
##   key: The BIND key file that signs an own record.
identities: [ns1.example.net]

## More identities, one a line, each optionally followed by an own record.
# identities-file: identities.txt

discovery:
  ## Take an NS name as an identity if its addresses are all in these prefixes.
  # addresses: []
  ## Where to look up NS names that the backend does not serve, and their signals.
  # resolver: 127.0.0.1:5353
  ## The most identities to discover.
  # max: 10000

hints:
  ## `requested` hints only queries with EDNS option 65001.
  # policy: always
  ## No hint makes a UDP reply larger than this.
  # max-udp-size: 1232
  ## The EDNS option code of No-DTS.
  # no-dts-code: 65053
  ## Clients that never get a hint.
  # except: []
  ## Whether referrals get hints.
  # referrals: true
  ## `ots`: the signal is at the bare name, and goes only with the NS RRset.
  # mode: dts
  ## The SvcParamKey of `tlsa`.
  # tlsa-key: 65281

zones:
  ## The most zones that a worker remembers.
  # max: 2000000
  ## The most background queries to learn zones. Default: 100, not counting those that promptly find a new zone.
  # lookups-per-second: 100
  ## The most with those counted. Default: `lookups-per-second` if that is set, or else 5000.
  # peak-lookups-per-second: 5000

allow:
  ## Who may ask for AXFR and IXFR.
  # transfer: []
  ## Who may send NOTIFY.
  # notify: []
  ## Who may send UPDATE.
  # update: []
  ## The load balancers whose PROXY headers are believed.
  # proxy: []

rate-limit:
  ## Like UDP responses to one network. 0 turns the limit off.
  # responses-per-second: 200
  ## Of the responses over the limit, one in this many goes out truncated. 0 drops all.
  # slip: 2
  ## Clients that are never limited.
  # exempt: [127.0.0.0/8, ::1/128]
  ## Count and log, but limit nothing.
  # log-only: false
  ## The size of an IPv4 network.
  # ipv4-prefix-length: 24
  ## The size of an IPv6 network.
  # ipv6-prefix-length: 56

limits:
  ## Open TCP, DoT and DoH connections in all. DoQ counts its own against the same number.
  # connections: 20000
  ## The same, for one IPv4 address or IPv6 /64.
  # connections-per-client: 1000
  ## Queries in flight on one connection.
  # queries-per-connection: 128
  ## Queries in flight in all, shared out among the workers, with at most 32768 each.
  # queries: 32768
  ## Zone transfers from backends at once, for each worker. More wait their turn.
  # transfers: 16
  ## Memory for transfers whose secondaries are slower than the backend, for each worker. One may take half.
  # transfer-spool-mb: 128
  ## TCP connections to one backend, shared out among the workers, with at least 2 each.
  # backend-connections: 64
  ## UDP sockets from each worker to each backend, so that all its threads get work.
  # backend-sockets: 8
  ## Under heavy load, how long a worker may wait for a fuller batch; attached, 1 ms at most. 0 never waits.
  # batch-delay-us: 1000
  ## How long a worker polls for the next packet before it sleeps. Trades CPU for latency; batched engine only.
  # busy-poll-us: 0
  ## How long to wait for a backend's reply.
  # backend-timeout-ms: 2000
  ## How long a connection may have nothing to do.
  # idle-timeout-ms: 20000
  ## How long a handshake or a query may take to arrive.
  # read-timeout-ms: 5000
  ## How long a client may leave replies unread.
  # write-timeout-ms: 10000

health:
  ## How often each backend is checked. A reply to a client may stand in for a check.
  # interval-ms: 1000
  ## A name that a backend must answer with authority. Default: any reply will do.
  # name: example.net

drain:
  ## After SIGTERM, how long to serve on with `/readyz` false.
  # delay-ms: 0
  ## After that, how long queries and transfers may take to finish.
  # timeout-ms: 10000

tls:
  ## The PEM certificate chain. Default: a self-signed one, made at start.
  # certificate: cert.pem
  ## Its PEM private key.
  # key: key.pem
  ## More pairs, chosen when SNI names them.
  ##   certificate: A PEM chain.
  ##   key: Its key.
  # alternates: []
  ## A file of 32 or more random bytes. Machines that share it resume sessions of each other.
  # ticket-secret: ticket.secret
  ## How often the ticket keys change.
  # ticket-rotation-seconds: 43200

dot:
  ## Where to serve DNS over TLS.
  ##   address: IP:PORT; the port defaults to 853.
  ##   freebind: Start even if the host does not have the address yet.
  ##   proxy-protocol: Require a PROXY v2 header, from `allow.proxy` only.
  # listen: [192.0.2.1:853]

doh:
  ## Where to serve DNS over HTTPS.
  ##   address: IP:PORT; the port defaults to 443.
  ##   freebind: Start even if the host does not have the address yet.
  ##   proxy-protocol: Require a PROXY v2 header, from `allow.proxy` only.
  # listen: [192.0.2.1:443]
  ## The path of the DoH service.
  # path: /dns-query

doq:
  ## Where to serve DNS over QUIC.
  ##   address: IP:PORT; the port defaults to 853.
  ##   freebind: Start even if the host does not have the address yet.
  # listen: [192.0.2.1:853]
  ## The DoQ process is replaced when it grows past this.
  # memory-limit-mb: 512

ns2:
  ## Experimental: records for the parent's side of a cut, sent unsigned.
  # records: []
  ## Zones whose apex NS2 RRset is copied from the backend, with its RRSIGs.
  # zones: []
  codes:
    ## The type NS2.
    # ns2: 65300
    ## The type NS2T.
    # ns2t: 65301
    ## The key `transports`.
    # transports: 65300
    ## The key `dnsDotEarlyData`.
    # early-data: 65301
    ## The key `dnsDohURITemplate`.
    # uri-template: 65302
    ## The key `dnsTlsFingerprints`.
    # fingerprints: 65303

dnstap:
  ## Write queries and replies to this file, as dnstap. Default: nowhere.
  # file: queries.dnstap
  ## Or to a receiver at this Unix socket.
  # socket: ""
  ## Or to a receiver at IP:PORT, over TCP.
  # address: ""
  ## Write one query in this many, with its reply.
  # sample: 1
  ## The identity in each message. Default: the host's name.
  # identity: ""

metrics:
  ## Where to serve `/metrics`, `/healthz` and `/readyz`. Default: nowhere.
  # listen: 127.0.0.1:9853

log:
  ## The least that is logged.
  # level: info
  ## `auto` is `text` on a terminal, and `json` elsewhere.
  # format: auto
