"""A Qpid Proton application. It prints what arrives as JSON lines, and sends each line of input as a command."""
import json
import sys
import threading

from proton import Message
from proton.handlers import MessagingHandler
from proton.reactor import ApplicationEvent, Container, EventInjector

port, tenant, reply_to = sys.argv[1:]


def report(**fields):
    print(json.dumps(fields), flush=True)


class Application(MessagingHandler):
    def on_start(self, event):
        connection = event.container.connect(f"127.0.0.1:{port}", reconnect=False)
        for address in (f"telemetry/{tenant}", f"event/{tenant}", reply_to):
            event.container.create_receiver(connection, address)
        self.commands = event.container.create_sender(connection, f"command/{tenant}")

    def on_link_opened(self, event):
        if event.link == self.commands:
            report(kind="ready")

    def on_message(self, event):
        message = event.message
        report(
            kind=event.link.source.address.split("/")[0],
            body=None if message.body is None else bytes(message.body).decode(),
            content_type=message.content_type,
            correlation_id=message.correlation_id,
            durable=message.durable,
            ttl=message.ttl,
            retain=(message.annotations or {}).get("x-opt-retain"),
            types={name: type(value).__name__ for name, value in message.properties.items()},
            **message.properties,
        )

    def on_command(self, event):
        fields = json.loads(event.subject)
        self.commands.send(Message(body=fields.pop("body").encode(), inferred=True, **fields))

    def on_settled(self, event):
        if event.link == self.commands:
            report(kind="outcome", state=str(event.delivery.remote_state))


def read_commands():
    for line in sys.stdin:
        injector.trigger(ApplicationEvent("command", subject=line))


container = Container(Application())
injector = EventInjector()
container.selectable(injector)
threading.Thread(target=read_commands, daemon=True).start()
container.run()
