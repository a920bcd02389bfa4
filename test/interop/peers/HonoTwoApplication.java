import io.vertx.core.Vertx;
import io.vertx.core.buffer.Buffer;
import io.vertx.core.json.JsonObject;
import org.eclipse.hono.application.client.DownstreamMessage;
import org.eclipse.hono.application.client.amqp.ProtonBasedApplicationClient;
import org.eclipse.hono.client.amqp.config.ClientConfigProperties;
import org.eclipse.hono.client.amqp.connection.HonoConnection;

/** An application on Hono 2's client. It prints what arrives, and sends a command to each device that is ready. */
public class HonoTwoApplication {
  static final String TENANT = "DEFAULT_TENANT";
  static ProtonBasedApplicationClient client;

  public static void main(String[] args) {
    var peer = new ClientConfigProperties();
    peer.setPort(Integer.parseInt(args[0]));
    peer.setHost("127.0.0.1");
    peer.setFlowLatency(60_000);
    peer.setRequestTimeout(60_000);
    peer.setConnectTimeout(60_000);
    peer.setLinkEstablishmentTimeout(60_000);
    client = new ProtonBasedApplicationClient(HonoConnection.newConnection(Vertx.vertx(), peer));
    client.connect()
        .compose(ok -> client.createTelemetryConsumer(TENANT, message -> { take("telemetry", message); }, null))
        .compose(ok -> client.createEventConsumer(TENANT, message -> { take("event", message); }, null))
        .onComplete(done -> System.out.println(JsonObject.of("kind", "ready", "failure", "" + done.cause())));
  }

  static void take(String kind, DownstreamMessage<?> message) {
    System.out.println(new JsonObject()
        .put("kind", kind)
        .put("device", message.getDeviceId())
        .put("body", message.getPayload() == null ? null : message.getPayload().toString())
        .put("status", message.getStatus())
        .put("qos", kind.equals("response") ? null : message.getQos())
        .put("ttd", message.getTimeTillDisconnect()));
    message.getTimeUntilDisconnectNotification().filter(ready -> ready.getTtd() == -1).ifPresent(ready ->
        client.sendCommand(ready.getTenantId(), ready.getDeviceId(), "shout", Buffer.buffer("ahoy"))
            .onSuccess(response -> take("response", response))
            .onFailure(cause -> System.out.println(JsonObject.of("kind", "response", "body", cause.toString()))));
  }
}
