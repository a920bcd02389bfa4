"""A Paho device. It publishes, and answers each command with its payload in upper case."""
import json
import sys

import paho.mqtt.client as mqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

port, version, password, transport = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3], sys.argv[4]


def report(kind, code):
    print(json.dumps({"kind": kind, "code": getattr(code, "value", code)}), flush=True)


def on_connect(client, _userdata, _flags, code, _properties=None):
    report("connack", code)
    client.subscribe("c///q/#", qos=1)


def on_subscribe(client, _userdata, _id, codes, _properties=None):
    report("suback", codes[0])
    properties = None
    if version == mqtt.MQTTv5:
        properties = Properties(PacketTypes.PUBLISH)
        properties.ContentType = "text/plain"
    client.publish("t", "21.5", qos=0)
    client.publish("e", "hot", qos=1, properties=properties)


def on_message(client, _userdata, message):
    client.publish(f"c///s/{message.topic.split('/')[4]}/200", message.payload.upper(), qos=1)


device = mqtt.Client("paho", protocol=version, transport=transport)
device.username_pw_set("sensor1@DEFAULT_TENANT", password)
device.on_connect, device.on_subscribe, device.on_message = on_connect, on_subscribe, on_message
device.connect("127.0.0.1", port)
device.loop_forever()
