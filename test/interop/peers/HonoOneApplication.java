import io.vertx.core.Vertx;
import io.vertx.core.buffer.Buffer;
import io.vertx.core.json.JsonObject;
import org.apache.qpid.proton.message.Message;
import org.eclipse.hono.client.ApplicationClientFactory;
import org.eclipse.hono.client.HonoConnection;
import org.eclipse.hono.config.ClientConfigProperties;
import org.eclipse.hono.util.MessageHelper;
import org.eclipse.hono.util.TimeUntilDisconnectNotification;

/** An application on Hono 1's client. It prints what arrives, and sends a command to each device that is ready. */
public class HonoOneApplication {
  static final String TENANT = "DEFAULT_TENANT";
  static ApplicationClientFactory client;

  public static void main(String[] args) {
    var settings = new ClientConfigProperties();
    settings.setHost("127.0.0.1");
    settings.setPort(Integer.parseInt(args[0]));
    settings.setConnectTimeout(60_000);
    settings.setLinkEstablishmentTimeout(60_000);
    settings.setRequestTimeout(60_000);
    settings.setFlowLatency(60_000);
    client = ApplicationClientFactory.create(HonoConnection.newConnection(Vertx.vertx(), settings));
    client.connect()
        .compose(ok -> client.createTelemetryConsumer(TENANT, message -> take("telemetry", message), null))
        .compose(ok -> client.createEventConsumer(TENANT, (Message message) -> take("event", message), null))
        .setHandler(done -> print("ready", new JsonObject().put("failure", String.valueOf(done.cause()))));
  }

  static void take(String kind, Message message) {
    var deviceId = MessageHelper.getDeviceId(message);
    print(kind, new JsonObject()
        .put("device", deviceId)
        .put("body", MessageHelper.getPayloadAsString(message))
        .put("ttd", MessageHelper.getTimeUntilDisconnect(message)));
    TimeUntilDisconnectNotification.fromMessage(message).filter(ready -> ready.getTtd() == -1).ifPresent(ready ->
        client.getOrCreateCommandClient(ready.getTenantId())
            .compose(commands -> commands.sendCommand(deviceId, "shout", Buffer.buffer("ahoy")))
            .setHandler(reply -> print("response", reply.failed()
                ? new JsonObject().put("body", reply.cause().toString())
                : new JsonObject()
                    .put("status", reply.result().getStatus())
                    .put("body", reply.result().getPayload().toString()))));
  }

  static void print(String kind, JsonObject fields) {
    System.out.println(fields.put("kind", kind).encode());
  }
}
