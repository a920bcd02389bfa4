import io.micrometer.core.instrument.simple.SimpleMeterRegistry;
import io.opentracing.SpanContext;
import io.opentracing.Tracer;
import io.opentracing.noop.NoopTracerFactory;
import io.vertx.core.DeploymentOptions;
import io.vertx.core.Future;
import io.vertx.core.Promise;
import io.vertx.core.Vertx;
import io.vertx.core.buffer.Buffer;
import io.vertx.core.json.Json;
import io.vertx.core.json.JsonObject;
import java.util.*;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import org.apache.qpid.proton.message.Message;
import org.eclipse.hono.auth.*;
import org.eclipse.hono.client.amqp.config.RequestResponseClientConfigProperties;
import org.eclipse.hono.client.amqp.connection.*;
import org.eclipse.hono.client.kafka.consumer.MessagingKafkaConsumerConfigProperties;
import org.eclipse.hono.client.kafka.metrics.NoopKafkaClientMetricsSupport;
import org.eclipse.hono.client.kafka.producer.*;
import org.eclipse.hono.client.registry.amqp.*;
import org.eclipse.hono.client.telemetry.EventSender;
import org.eclipse.hono.client.telemetry.amqp.ProtonBasedDownstreamSender;
import org.eclipse.hono.client.telemetry.kafka.KafkaBasedEventSender;
import org.eclipse.hono.client.util.MessagingClientProvider;
import org.eclipse.hono.commandrouter.*;
import org.eclipse.hono.commandrouter.impl.*;
import org.eclipse.hono.commandrouter.impl.amqp.ProtonBasedCommandConsumerFactoryImpl;
import org.eclipse.hono.commandrouter.impl.kafka.KafkaBasedCommandConsumerFactoryImpl;
import org.eclipse.hono.config.ServiceConfigProperties;
import org.eclipse.hono.deviceconnection.common.*;
import org.eclipse.hono.service.auth.AuthorizationService;
import org.eclipse.hono.util.ResourceIdentifier;

/**
 * Hono's Command Router without Quarkus, open to everybody, and with a map as its cache. It prints each request that it
 * has answered. Its argument is JSON with `port`, `registryPort`, and `networkPort` and `login`, or `kafkaServers`.
 */
public class HonoCommandRouter {
  static {
    System.setProperty("org.slf4j.simpleLogger.defaultLogLevel", "warn");
  }
  static final Vertx VERTX = Vertx.vertx();
  static final Tracer TRACER = NoopTracerFactory.create();
  static final SendMessageSampler.Factory UNSAMPLED = SendMessageSampler.Factory.noop();
  static final int PATIENCE_MS = 20_000;
  static final MapCache CACHE = new MapCache();
  static final Promise<Void> CONSUMING = Promise.promise();

  public static void main(String[] args) {
    var given = new JsonObject(args[0]);
    var config = new ServiceConfigProperties();
    config.setInsecurePortEnabled(true);
    config.setInsecurePort(given.getInteger("port"));
    VERTX.deployVerticle(() -> server(config, service(config, given)), new DeploymentOptions())
        .compose(id -> CONSUMING.future())
        .onSuccess(ok -> System.out.println(JsonObject.of("kind", "ready")))
        .onFailure(cause -> { cause.printStackTrace(); System.exit(1); });

    for (var lines = new Scanner(System.in); lines.hasNextLine(); ) {
      var order = new JsonObject(lines.nextLine());
      if (order.getBoolean("forget", false)) CACHE.entries.clear();
      CACHE.fails = order.getBoolean("fails", false);
      System.out.println(JsonObject.of("kind", "done"));
    }
    System.exit(0);
  }

  static CommandRouterService service(ServiceConfigProperties config, JsonObject given) {
    var tenants = new ProtonBasedTenantClient(connect(given.getInteger("registryPort"), null), UNSAMPLED, null);
    var devices = new ProtonBasedDeviceRegistrationClient(connect(given.getInteger("registryPort"), null), UNSAMPLED, null);
    var entries = new CacheBasedDeviceConnectionInfo(CACHE, TRACER);
    var targets = CommandTargetMapper.create(devices, entries, TRACER);
    var metrics = new MicrometerBasedCommandRouterMetrics(new SimpleMeterRegistry(), VERTX);
    var commands = new MessagingClientProvider<CommandConsumerFactory>();
    var events = new MessagingClientProvider<EventSender>();
    if (given.containsKey("networkPort")) {
      Supplier<HonoConnection> network = () -> connect(given.getInteger("networkPort"), given.getJsonObject("login"));
      commands.setClient(new ProtonBasedCommandConsumerFactoryImpl(network.get(), tenants, targets, metrics, UNSAMPLED));
      events.setClient(new ProtonBasedDownstreamSender(network.get(), UNSAMPLED, true, false));
      CONSUMING.complete();
    } else {
      var servers = given.getString("kafkaServers");
      var writing = new MessagingKafkaProducerConfigProperties();
      writing.setProducerConfig(Map.of("bootstrap.servers", servers, "max.block.ms", "60000", "delivery.timeout.ms", "60000"));
      var reading = new MessagingKafkaConsumerConfigProperties();
      // A router that was killed holds its partitions until its session ends.
      reading.setConsumerConfig(Map.of("bootstrap.servers", servers, "session.timeout.ms", "6000", "heartbeat.interval.ms", "500"));
      var producers = CachingKafkaProducerFactory.<String, Buffer>sharedFactory(VERTX);
      var consumers = new KafkaBasedCommandConsumerFactoryImpl(
          VERTX, tenants, targets, producers, writing, writing, reading, metrics, NoopKafkaClientMetricsSupport.INSTANCE, TRACER);
      consumers.addOnFactoryReadyHandler(CONSUMING);
      commands.setClient(consumers);
      events.setClient(new KafkaBasedEventSender(VERTX, producers, writing, true, TRACER));
    }
    return new CommandRouterServiceImpl(
        config, devices, tenants, entries, commands, events, new UnknownStatusProvidingService(), TRACER);
  }

  static HonoConnection connect(int port, JsonObject login) {
    var config = new RequestResponseClientConfigProperties();
    config.setHost("127.0.0.1");
    config.setPort(port);
    if (login != null) {
      config.setUsername(login.getString("username"));
      config.setPassword(login.getString("password"));
    }
    config.setFlowLatency(PATIENCE_MS);
    config.setRequestTimeout(PATIENCE_MS);
    config.setConnectTimeout(PATIENCE_MS);
    config.setSendMessageTimeout(PATIENCE_MS);
    config.setLinkEstablishmentTimeout(PATIENCE_MS);
    config.setReconnectMaxDelay(200);
    config.setInitialCredits(1000);
    return HonoConnection.newConnection(VERTX, config);
  }

  static CommandRouterAmqpServer server(ServiceConfigProperties config, CommandRouterService service) {
    var endpoint = new DelegatingCommandRouterAmqpEndpoint<>(VERTX, service) {
      @Override
      protected Future<Message> handleRequestMessage(Message request, ResourceIdentifier target, SpanContext trace) {
        return super.handleRequestMessage(request, target, trace).onSuccess(reply -> print(request, target, reply));
      }
    };
    var everybody = new AuthorizationService() {
      public Future<Boolean> isAuthorized(HonoUser user, ResourceIdentifier resource, Activity activity) {
        return Future.succeededFuture(true);
      }
      public Future<Boolean> isAuthorized(HonoUser user, ResourceIdentifier resource, String operation) {
        return Future.succeededFuture(true);
      }
    };
    endpoint.setConfiguration(config);
    endpoint.setAuthorizationService(everybody);
    var server = new CommandRouterAmqpServer();
    server.setConfig(config);
    server.setAuthorizationService(everybody);
    server.addEndpoint(endpoint);
    return server;
  }

  static void print(Message request, ResourceIdentifier target, Message reply) {
    var body = AmqpUtils.getPayload(request);
    System.out.println(new JsonObject()
        .put("kind", "request")
        .put("tenantId", target.getTenantId())
        .put("subject", request.getSubject())
        .put("properties", request.getApplicationProperties() == null ? Map.of() : request.getApplicationProperties().getValue())
        .put("annotations", request.getMessageAnnotations() == null ? Map.of() : request.getMessageAnnotations().getValue())
        .put("body", body == null ? null : Json.decodeValue(body))
        .put("status", AmqpUtils.getStatus(reply)));
  }

  /** Entries do not expire. */
  static class MapCache implements Cache<String, String> {
    final Map<String, String> entries = new ConcurrentHashMap<>();
    volatile boolean fails;

    <T> Future<T> answer(Supplier<T> operation) {
      return fails ? Future.failedFuture("the cache is away") : Future.succeededFuture(operation.get());
    }
    public Future<JsonObject> checkForCacheAvailability() {
      return answer(JsonObject::new);
    }
    public Future<Void> put(String key, String value) {
      return putAll(Map.of(key, value));
    }
    public Future<Void> put(String key, String value, long lifespan, TimeUnit unit) {
      return put(key, value);
    }
    public Future<Void> putAll(Map<? extends String, ? extends String> more) {
      return answer(() -> { entries.putAll(more); return null; });
    }
    public Future<Void> putAll(Map<? extends String, ? extends String> more, long lifespan, TimeUnit unit) {
      return putAll(more);
    }
    public Future<String> get(String key) {
      return answer(() -> entries.get(key));
    }
    public Future<Boolean> remove(String key, String value) {
      return answer(() -> entries.remove(key, value));
    }
    public Future<Map<String, String>> getAll(Set<? extends String> keys) {
      return answer(() -> {
        var found = new HashMap<>(entries);
        found.keySet().retainAll(keys);
        return found;
      });
    }
  }
}
