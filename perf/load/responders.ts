import mqttPacket from 'mqtt-packet';
import type { Fleet } from './fleet.ts';
import { type MqttClient, PACKET, pubackFor } from './mqtt-client.ts';

/** Every device acknowledges each command, and answers it at QoS 1 with the command's own payload. */
export async function answerCommands(fleet: Fleet): Promise<void> {
  await Promise.all(fleet.clients.map(answerOn));
}

async function answerOn(client: MqttClient): Promise<void> {
  await client.subscribe('command///req/#', 1);
  let messageId = 0;
  client.handler = {
    packet(firstByte, bytes, start, end) {
      if (firstByte >> 4 !== PACKET.publish) return;
      const topicEnd = start + 2 + bytes.readUInt16BE(start);
      const requestId = bytes.toString('utf8', start + 2, topicEnd).split('/')[4];
      messageId = (messageId % 65_535) + 1;
      const content = { topic: `command///res/${requestId}/200`, payload: bytes.subarray(topicEnd + 2, end) };
      const response = mqttPacket.generate({
        cmd: 'publish',
        qos: 1,
        messageId,
        dup: false,
        retain: false,
        ...content,
      });
      client.write(Buffer.concat([Buffer.from(pubackFor(bytes, start)), response]));
    },
  };
}
