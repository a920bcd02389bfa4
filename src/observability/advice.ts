import type { Reason } from '../hono/failure.ts';

type Advice = readonly [meaning: string, remedy: string];

/** What each reason means and what to do about it: for the console, and for docs/troubleshooting.md. */
export const ADVICE: Readonly<Record<Reason, Advice>> = {
  'client-disconnected': ['The client sent DISCONNECT', 'Nothing.'],
  'connection-lost': [
    'The socket ended without DISCONNECT',
    "Check the device's power and network. Keep its keep-alive below the idle timeout of any NAT or load balancer.",
  ],
  'connect-timeout': [
    'A socket was opened and no CONNECT came',
    'Harmless if it is a port probe. For slow links, raise `MOORING_CONNECT_TIMEOUT`.',
  ],
  'packet-timeout': [
    'A packet was begun and never finished',
    'Check the length that the client writes. For slow links, raise `MOORING_CONNECT_TIMEOUT`.',
  ],
  'keep-alive-timeout': [
    'The client was silent for 1.5 keep-alive periods',
    'Make the client send PINGREQ in time, or ask for a longer keep-alive.',
  ],
  'malformed-packet': [
    'The bytes are not valid MQTT',
    'Check that the client speaks MQTT. A WebSocket client needs the port `MOORING_WS_PORT` or `MOORING_WSS_PORT`.',
  ],
  'protocol-violation': ['A packet broke a rule of MQTT', 'Fix the client; the detail names the rule.'],
  'packet-too-large': [
    'A payload, topic or CONNECT is above its limit',
    'Send less, or raise `HONO_MQTT_MAX_PAYLOAD_SIZE` if it is the payload.',
  ],
  'invalid-topic-alias': [
    'An MQTT 5 topic alias is out of range or was never set',
    "Stay within the CONNACK's Topic Alias Maximum, and set each alias anew on each connection.",
  ],
  'shared-subscription': ['An MQTT 5 client subscribed to a `$share` filter', 'Subscribe to the plain filter.'],
  'proxy-header-invalid': [
    'A connection from a range in `MOORING_PROXY_FROM` did not begin with a valid PROXY header',
    'Make the load balancer send one, as with `send-proxy-v2` in HAProxy, or narrow the range.',
  ],
  'proxy-not-trusted': [
    'A PROXY header came from an address outside `MOORING_PROXY_FROM`',
    'If that address is your load balancer, add it to the setting.',
  ],
  'websocket-failed': [
    'A client of a WebSocket port broke the rules of WebSocket',
    'The client must use `ws://` or `wss://`, ask for the subprotocol `mqtt`, and send binary frames.',
  ],
  'tls-on-plain-port': [
    'A TLS client connected to the plain port',
    'Use the TLS port (8883), or switch TLS off in the client.',
  ],
  'tls-handshake-failed': [
    'TLS could not be set up',
    "The client needs TLS 1.2 or 1.3 and must trust the server's CA. If there is a trust store, its own certificate must be in date and pass it.",
  ],
  'client-not-reading': [
    'The client does not take what is sent to it',
    'Make the client read its socket and acknowledge its commands.',
  ],
  'too-many-pending-connections': [
    'Too many sockets await their CONNACK, or the end of their TLS handshake',
    'Let devices back off with jitter, look for a slow registry, or raise `MOORING_MAX_PENDING_CONNECTIONS` and the memory limit.',
  ],
  'open-file-limit': [
    'The process has no file descriptors left',
    'Raise its limit (`ulimit -n`, `LimitNOFILE`), or add instances.',
  ],
  'shutting-down': ['The adapter is stopping', 'Nothing; the device should reconnect.'],
  'taken-over': [
    'The same device connected again with the same client id',
    'If it keeps happening, two clients share credentials and client id: give each its own.',
  ],
  'disconnected-by-operator': [
    'An operator ended the connection, in the console or with `mooring connections --disconnect`',
    'Nothing. The device may connect again: to keep it out, disable it in the registry.',
  ],
  'actor-unavailable': [
    'A part of the adapter is restarting or overloaded',
    'The device should retry. If it lasts, look for "actor crashed" in the log and at the mailbox depths.',
  ],
  'internal-error': ['A fault in Mooring', 'Report it, with the log lines around it.'],
  'unsupported-protocol-version': [
    'The client speaks neither MQTT 3.1, 3.1.1 nor 5',
    "Set the client's protocol version.",
  ],
  'unsupported-authentication-method': [
    'The client asked for MQTT 5 enhanced authentication',
    'Use a password, a token or a certificate.',
  ],
  'client-id-rejected': [
    'The client id is not allowed',
    'Send a client id (at most 23 characters in MQTT 3.1), or ask for a clean session.',
  ],
  'adapter-connection-limit': [
    'The process has all the connections that it may have, so a newcomer was refused or an old connection made room',
    'Raise `HONO_MQTT_MAX_CONNECTIONS`, or add instances.',
  ],
  'memory-limit': [
    'The process is near its memory limit, so the number of its connections no longer grows',
    'Give it more memory and raise `MOORING_MEMORY_LIMIT` if that is set, or add an instance.',
  ],
  'missing-credentials': [
    'The CONNECT has no credentials',
    'Send the username `auth-id@tenant` and a password, or a client certificate.',
  ],
  'bad-credentials': [
    'The credentials are unknown, disabled, out of date or wrong',
    'Compare them with the registry. The username is `auth-id@tenant`, and the auth-id need not be the device id.',
  ],
  'bcrypt-cost-too-high': [
    'The stored hash is too costly to check',
    'Store the password with a lower cost, or raise `MOORING_MAX_BCRYPT_COST`.',
  ],
  'certificate-rejected': [
    "The client certificate leads to no tenant's CA",
    "Add the CA to the tenant's `trusted-ca`, make the client send its intermediates, and check the dates.",
  ],
  'certificate-revoked': [
    'A CRL or the OCSP responder says that the client certificate is revoked',
    'Nothing, if that was intended. Otherwise give the device a new certificate.',
  ],
  'ocsp-status-unknown': [
    'The OCSP responder does not know the client certificate',
    "Check that `ocsp-responder-uri` names the responder of the issuing CA, and that it has the CA's latest records.",
  ],
  'ocsp-answer-invalid': [
    "The OCSP responder's answer is malformed, not trusted, out of date, or meant for another request",
    'Check the clocks. If the CA has not certified the responder for OCSP signing, set `ocsp-responder-cert`.',
  ],
  'ocsp-unavailable': [
    'No OCSP responder is named, or it gave no answer about the client certificate',
    "Check `ocsp-responder-uri` in the tenant's `trusted-ca`, and that the adapter can reach that address.",
  ],
  'token-rejected': [
    'The JSON Web Token is not valid',
    "Check its signing key against the device's `rpk` credentials, its `typ`, `iat` and `exp`, and the device's clock.",
  ],
  'token-expired': ['The JSON Web Token has expired', 'Reconnect with a new token before the old one expires.'],
  'credentials-withdrawn': [
    'The password, key, certificate or CA that the client logged in with is no longer valid',
    'Nothing, if that was intended. Otherwise give the device its new credentials.',
  ],
  'authentication-overloaded': [
    'Too many logins wait to be checked',
    'The device should retry later. Look for password guessing, a slow registry or a slow OCSP responder, or lower the bcrypt cost.',
  ],
  'tenant-unknown': [
    'The registry does not know the tenant',
    'Check the tenant in the username or topic (case matters), or add it to the registry.',
  ],
  'tenant-disabled': ['The tenant is disabled', 'Enable it in the registry.'],
  'adapter-disabled': [
    'The tenant may not use MQTT',
    "Add an enabled `hono-mqtt` entry to the tenant's `adapters`, or remove that list.",
  ],
  'tenant-connection-limit': [
    'The tenant has all the connections that it may have',
    'Raise its `max-connections`. A shorter keep-alive frees the places of dead connections sooner.',
  ],
  'connection-duration-limit': [
    "The tenant's connection minutes are used up",
    'Raise its `max-minutes`, or wait for the next period.',
  ],
  'data-volume-limit': ["The tenant's data volume is used up", 'Raise its `max-bytes`, or wait for the next period.'],
  'device-unknown': [
    'The device is not registered, or is disabled',
    'Add or enable it in the registry. A gateway that subscribes to its errors stays connected.',
  ],
  'gateway-not-authorized': [
    'The client may not act for the device that it named',
    "Add the gateway to that device's `via`, and check that the gateway is enabled.",
  ],
  'registry-unavailable': [
    'The registry is down or did not answer in time',
    'Run `mooring check`. If it is only slow, raise its `REQUEST_TIMEOUT` (200 ms).',
  ],
  'registry-error': [
    'The registry refused the adapter, or its reply is unusable',
    "See the detail and the registry's log, and check what the adapter's login may do.",
  ],
  'lookup-too-large': [
    "A client id, device id or certificate makes a request larger than the registry's link takes",
    "Shorten it, or raise the registry's maximum message size.",
  ],
  'unknown-endpoint': [
    "The topic's first level is not an endpoint, and no topic rule matches",
    'Publish to `telemetry`, `event` or `command`, or their short forms. For firmware with fixed topics, give the tenant topic rules.',
  ],
  'invalid-topic': [
    'The topic or its property bag is malformed',
    'Name both tenant and device, or the device alone, or neither. Anonymous clients must name both.',
  ],
  'invalid-filter': [
    'The filter is neither for commands nor for errors, and no topic rule matches',
    'Subscribe to a filter such as `command///req/#` or `error///#`. `mooring tenant topics` shows what the rules make of a filter.',
  ],
  'too-many-subscriptions': [
    'The connection has too many filters',
    'Let a gateway use `command//+/req/#` instead of one filter for each device.',
  ],
  'unsupported-qos': [
    'The QoS is not allowed there',
    'Use QoS 1 for events, 0 for error filters, and 0 or 1 for all else.',
  ],
  'foreign-tenant': [
    "The topic names another tenant than the client's",
    'Leave the tenant out of the topic, or log in to that tenant.',
  ],
  'invalid-payload': [
    'The payload is empty, or does not fit its type',
    "Give an empty payload a content type. For Protobuf, compare the device's schema with the adapter's.",
  ],
  'mapper-failed': [
    'The payload mapper is down or refused, or a Protobuf type is unknown',
    "Check the mapper's log and its endpoint settings, or `MOORING_PROTO_FILES`.",
  ],
  'network-unavailable': [
    'The adapter is not connected to one of its peers',
    'Run `mooring check`, which says which peer and why.',
  ],
  'link-refused': [
    'The network refused a link for the address',
    "Run `mooring check --tenant <id>` to see the address and the reason. On a broker, the adapter's user needs permissions. For a response, the application's reply queue may be gone.",
  ],
  'no-credit': [
    "Nobody takes the tenant's messages",
    'Attach a consumer to the address, or speed it up. `mooring consume` attaches one.',
  ],
  'message-rejected': [
    'The consumer or broker rejected the message',
    "See the detail and the consumer's log. A broker may reject when its queue is full.",
  ],
  'message-released': [
    'The consumer or broker gave the message back',
    'The device should send it again. Check whether the consumer is restarting or failing.',
  ],
  'outcome-timeout': [
    'The message was neither accepted nor refused in time',
    'Make the consumer settle sooner, or raise `HONO_MESSAGING_SEND_MESSAGE_TIMEOUT`.',
  ],
  'invalid-command': [
    'The command cannot be given to a device',
    'Fix the application; the rejection says what is wrong with its address, name, ids or body.',
  ],
  'not-subscribed': [
    "No connection takes the device's commands",
    'Send the command again when the device announces itself with `ttd` -1.',
  ],
  'command-ack-timeout': [
    'The device did not acknowledge a command in time',
    'It may be asleep, and may have run the command all the same. Make the device send its PUBACK before it starts the work, or raise `HONO_MQTT_COMMAND_ACK_TIMEOUT`.',
  ],
  'command-unconfirmed': [
    'The device left its connection before it acknowledged a command',
    'It may have run the command all the same. Make the device skip a request id that it has seen.',
  ],
  'command-refused': [
    "An MQTT 5 device's PUBACK of a command had an error code",
    "See the code in the detail, and the device's own log.",
  ],
  'command-expired': [
    "A command's ttl or expiry time has passed",
    "Give commands a ttl that outlasts the device's sleep. Check that the clocks of the application and of Mooring agree.",
  ],
  'command-returned': [
    'A command was passed on, and the other instance or the network did not take it',
    'Look for the reason in the log of the instance that has the device.',
  ],
  'too-many-commands': [
    "A tenant's commands in progress take all the memory that they may",
    'Send fewer or smaller commands at once, or give them a shorter ttl.',
  ],
};
