// The PUBLISH packets of a workload, before each gets its packet id and its stamp.
import mqttPacket from 'mqtt-packet';
import { edgeDevicesOf, TENANT, type Workload } from '../workloads.ts';
import { encodeReading } from './reading.ts';

const MQTT5_PROPERTIES = { contentType: 'text/plain', payloadFormatIndicator: true };

export function templatesOf(workload: Workload): Buffer[] {
  const { devices, qos, payloadBytes, protobuf, mqtt5, topic: own = 'telemetry' } = workload;
  const topics = devices ? edgeDevicesOf(workload).map((id) => `telemetry/${TENANT}/${id}`) : [own];
  const payload = protobuf ? encodeReading(payloadBytes) : Buffer.alloc(payloadBytes, 'x');
  const fields = { qos, messageId: 1, dup: false, retain: false, ...(mqtt5 && { properties: MQTT5_PROPERTIES }) };
  const options = { protocolVersion: mqtt5 ? 5 : 4 };
  return topics.map((topic) => mqttPacket.generate({ cmd: 'publish', topic, payload, ...fields }, options));
}

export function packetIdOffset(publish: Buffer): number {
  let at = 1;
  while ((publish[at] as number) & 0x80) at++;
  const topicAt = at + 1;
  return topicAt + 2 + publish.readUInt16BE(topicAt);
}
