// How Mooring may differ from Hono 1.2.3. Each subject is that of a row which docs/differences.md marks as seen.
// A difference reads `what: Hono's | Mooring's`.

/** In any scenario. */
export const ALLOWED_EVERYWHERE = {
  'Message ids': / properties\.message-id: string \w+SenderImpl-\d+ \| string \S+$/,
  'The `qos` property': /^(telemetry|event)\S+ \d+ application\.qos: absent \| int [01]$/,
  'The copy of a command for another instance':
    /^command_internal\S+ 1 header\.(ttl: absent \| uint (5\d{4}|60000)|durable: absent \| boolean false)$/,
  // In hexadecimal: Hono's JSON without its closing brace, and then `,"data":`.
  'A connection event':
    /^event\S+ \d (data: binary (7b226361757365\w+)7d \| binary \2(2c2264617461223a)\w+|properties\.creation-time: absent \| timestamp now)$/,
};

/** By subject and scenario. */
export const ALLOWED = {
  'MQTT 5': {
    'MQTT 5': [
      'connect 1: connack 1 | connack 0',
      'then 1: closed | absent',
      'publish 1: absent | puback #1',
      'telemetry/$T messages: 0 | 1',
    ],
  },
  'An MQTT 3.1 client id of more than 23 characters': {
    'MQTT 3.1 with a long client id': ['connect 1: closed | connack 2'],
  },
  'A secret with `enabled` false': {
    'a disabled secret': [
      'connect 1: connack 0 | connack 4',
      'publish 1: puback #1 | absent',
      'then 1: absent | closed',
      'telemetry/$T messages: 1 | 0',
    ],
  },
  'Changed or deleted credentials': {
    'the credentials are deleted later': ['publish 2: puback #2 | closed', 'telemetry/$T messages: 2 | 1'],
  },
  'Intermediate certificates from the client': {
    'a certificate from an intermediate CA': [
      'connect 1: connack 4 | connack 0',
      'then 1: closed | absent',
      'publish 1: absent | puback #1',
      'telemetry/$T messages: 0 | 1',
    ],
  },
  'A CA without `auto-provisioning-enabled`': {
    'a CA without the provisioning flag': [
      'connect 1: connack 4 | connack 0',
      'then 1: closed | absent',
      'publish 1: absent | puback #1',
      'telemetry/$T messages: 0 | 1',
    ],
  },
  'Packets before the CONNACK': {
    'a PUBLISH before the CONNACK': [
      'connect 1: closed | connack 0',
      'then 1: closed | puback #1',
      'telemetry/$T messages: 0 | 1',
    ],
  },
  DISCONNECT: {
    'PINGREQ and DISCONNECT': ['disconnect 1: nothing | closed'],
  },
  'A `connected` event that is not accepted': {
    'a connection event that is rejected': ['event/$T messages: 2 | 1'],
  },
  'A topic that starts with `/`': {
    'the topic /t': ['publish 1: nothing | closed'],
  },
  '`MAX_PAYLOAD_SIZE`': {
    'a payload of 2048 bytes': ['publish 1: closed | puback #1', 'telemetry/$T messages: 0 | 1'],
  },
  '`hono-ttl`': {
    'the topic e/?hono-ttl=5000000': ['publish 1: closed | puback #1', 'event/$T messages: 0 | 1'],
  },
  'A `max-ttl` of 0': {
    'hono-ttl 10, default 30, max-ttl 0': ['event/$T 1 header.ttl: uint 0 | absent'],
  },
  'A negative default `ttl`': {
    'the default "ttl":-1': ['publish 2: closed | puback #1', 'event/$T messages: 0 | 1'],
  },
  'A default that is `null`': {
    'the default "nothing":null': [
      'publish 1: closed | puback #1',
      'publish 2: closed | puback #1',
      'telemetry/$T messages: 0 | 1',
      'event/$T messages: 0 | 1',
    ],
  },
  'A default that is an object or an array': {
    'the default "nested":{"a":1}': [
      'publish 1: closed | puback #1',
      'publish 2: closed | puback #1',
      'telemetry/$T messages: 0 | 1',
      'event/$T messages: 0 | 1',
    ],
    'the default "list":[1]': [
      'publish 1: closed | puback #1',
      'publish 2: closed | puback #1',
      'telemetry/$T messages: 0 | 1',
      'event/$T messages: 0 | 1',
    ],
  },
  'A default named `ttd`, `x-opt-retain` or like a ttl default of Hono 2': {
    'the default "ttd":5': [
      'telemetry/$T 1 application.ttd: int 5 | absent',
      'event/$T 1 application.ttd: int 5 | absent',
    ],
    'the default "ttl-telemetry-qos1":5': [
      'telemetry/$T 1 application.ttl-telemetry-qos1: int 5 | absent',
      'event/$T 1 application.ttl-telemetry-qos1: int 5 | absent',
    ],
    'the default "x-opt-retain":true': [
      'telemetry/$T 1 application.x-opt-retain: boolean true | absent',
      'event/$T 1 application.x-opt-retain: boolean true | absent',
    ],
  },
  'A command that cannot be put in a topic, or answered': {
    'a request whose reply id has a slash': [
      'command 1: publish command///req/004id-1a/b/set qos 1: on | nothing',
      'outcome 1: accepted | rejected hono:bad-request the correlation id or reply id has a character that a topic level cannot hold',
      'publish 1: puback #2 | absent',
      'command_response/$T/a messages: 1 | 0',
    ],
    'a command with a wildcard in its name': [
      'command 1: publish command///req//a+b qos 1: on | nothing',
      'outcome 1: accepted | rejected hono:bad-request the command name has a wildcard or NUL character',
    ],
  },
  'A command whose body is an AMQP value but no string': {
    'a command with a binary value': [
      'command 1: nothing | publish command///req//set qos 1: on',
      'outcome 1: released | accepted',
    ],
    'a command with a number': [
      'outcome 1: released | rejected hono:bad-request the body is neither data, binary nor a string',
    ],
  },
  'A command whose `to` names another tenant': {
    'a command for another tenant': [
      'outcome 1: rejected hono:bad-request malformed command message | rejected amqp:unauthorized-access the command is addressed to another tenant',
    ],
  },
  'The copy of a command for another instance': {
    'a durable command for another instance': [
      'command_internal/$T 1 header.durable: absent | boolean true',
      'command_internal/$T 1 properties.absolute-expiry-time: absent | timestamp now',
    ],
  },
  "The wait for another instance's outcome of a command": {
    'a command for another instance meets hold': ['outcome 1: released | nothing'],
  },
  'A command from another instance': {
    "a command from another instance for a device that is not the gateway's": [
      'command 1: publish command//stranger/req//set qos 1: on | nothing',
      'outcome 1: accepted | released',
    ],
  },
  'A response with an empty reply id': {
    'a response on c///s/003abc/200': ['publish 1: puback #1 | closed', 'command_response/$T/ messages: 1 | 0'],
  },
  'A content type in the property bag': {
    'the topic t/?content-type=text%2Fplain': [
      'telemetry/$T 1 properties.content-type: symbol application/octet-stream | symbol text/plain',
    ],
    'an empty payload on t/?content-type=a%2Fb': ['publish 1: closed | puback #1', 'telemetry/$T messages: 0 | 1'],
    'an empty payload on e/?content-type=application%2Fvnd.eclipse-hono-empty-notification': [
      'publish 1: closed | puback #1',
      'event/$T messages: 0 | 1',
    ],
    'a response on command///res/003abcapp/200/?content-type=c%2Fd': [
      'command_response/$T/app 1 properties.content-type: absent | symbol c/d',
    ],
  },
  'Names in the property bag': {
    'the topic e/?HONO-TTL=5': ['event/$T 1 header.ttl: absent | uint 5000'],
  },
  'Error topics and `on-error`': {
    'the topic t//x/?on-error=ignore': ['publish 1: closed | puback #1'],
    'the filter error///#': ['subscribe 1: suback 128 #1 | suback 0 #1'],
  },
  'A default named like a property that the message has': {
    'the default "device_id":"x"': [
      'telemetry/$T 1 application.device_id: string x | string d',
      'event/$T 1 application.device_id: string x | string d',
    ],
    'the default "orig_adapter":"x"': [
      'telemetry/$T 1 application.orig_adapter: string x | string hono-mqtt',
      'event/$T 1 application.orig_adapter: string x | string hono-mqtt',
    ],
    'the default "qos":"x"': [
      'telemetry/$T 1 application.qos: string x | int 1',
      'event/$T 1 application.qos: string x | int 1',
    ],
  },
  'SUBSCRIBE for an unknown or a foreign device': {
    'the filter command//stranger/req/#': ['subscribe 1: suback 0 #1 | suback 128 #1'],
  },
  'A filter for one command name': {
    'the filter command///req/+/set': ['subscribe 1: suback 128 #1 | suback 0 #1', 'event/$T messages: 0 | 1'],
  },
  "A command's topic": {
    'a device on command/$T/d/req/#': [
      'command 1: publish command///req/004id-1app/set qos 1: on | publish command/$T/d/req/004id-1app/set qos 1: on',
    ],
    'a device on command//d/req/#': [
      'command 1: publish command///req/004id-1app/set qos 1: on | publish command//d/req/004id-1app/set qos 1: on',
    ],
    'a device on command/$T//req/#': [
      'command 1: publish command///req/004id-1app/set qos 1: on | publish command/$T//req/004id-1app/set qos 1: on',
    ],
    'a gateway on command/$T/+/req/#': [
      'command 1: publish command//child/req/004id-1app/set qos 1: on | publish command/$T/child/req/004id-1app/set qos 1: on',
    ],
  },
  "A gateway's filter with an empty device level": {
    'a gateway on command///req/#': [
      'command 1: publish command//child/req/004id-1app/set qos 1: on | nothing',
      'outcome 1: accepted | released',
      'publish 1: puback #2 | absent',
      'unsubscribe 1: unsuback #3 | unsuback #2',
      'command_response/$T/app messages: 1 | 0',
    ],
  },
  'A command without a body': {
    'a command with null': [
      'command 1: nothing | publish command///req//set qos 1: ',
      'outcome 1: released | accepted',
    ],
  },
};
