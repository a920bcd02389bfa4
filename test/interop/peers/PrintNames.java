import java.nio.charset.StandardCharsets;
import java.util.HexFormat;
import javax.security.auth.x500.X500Principal;

/** Prints each DER name as Hono would see it. Arguments and output are in hex. */
public class PrintNames {
  public static void main(String[] names) {
    HexFormat hex = HexFormat.of();
    for (String name : names) {
      String text = new X500Principal(hex.parseHex(name)).getName(X500Principal.RFC2253);
      System.out.println(hex.formatHex(text.getBytes(StandardCharsets.UTF_8)));
    }
  }
}
