import java.io.FileOutputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.charset.StandardCharsets;
import java.util.Map;
import org.apache.activemq.artemis.api.core.Message;
import org.apache.activemq.artemis.core.postoffice.RoutingStatus;
import org.apache.activemq.artemis.core.server.RoutingContext;
import org.apache.activemq.artemis.core.server.plugin.ActiveMQServerPlugin;
import org.apache.activemq.artemis.protocol.amqp.broker.AMQPMessage;
import org.apache.qpid.proton.amqp.messaging.Data;

/**
 * An Artemis plugin that writes a line for each message that is not durable and has reached a queue: the broker's process
 * id, the address and the payload. It writes before the broker accepts the message, and without a buffer, so the line
 * outlives a SIGKILL.
 */
public class IntakeLog implements ActiveMQServerPlugin {
  private final long pid = ProcessHandle.current().pid();
  private FileOutputStream out;

  @Override
  public void init(Map<String, String> properties) {
    try {
      out = new FileOutputStream(properties.get("path"), true);
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }

  @Override
  public void afterMessageRoute(
      Message message, RoutingContext context, boolean direct, boolean rejectDuplicates, RoutingStatus result) {
    if (result != RoutingStatus.OK || message.isDurable()) return;
    if (!(message instanceof AMQPMessage amqp) || !(amqp.getBody() instanceof Data data)) return;
    var payload = StandardCharsets.UTF_8.decode(data.getValue().asByteBuffer());
    try {
      out.write((pid + "\t" + message.getAddress() + "\t" + payload + "\n").getBytes(StandardCharsets.UTF_8));
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }
}
