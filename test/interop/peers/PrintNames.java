import java.nio.charset.StandardCharsets;
import java.util.HexFormat;
import javax.security.auth.x500.X500Principal;

/** Prints each name as Hono would see it. Arguments and output are in hex: of DER, or of text after an "=". */
public class PrintNames {
  public static void main(String[] names) {
    HexFormat hex = HexFormat.of();
    for (String name : names) {
      X500Principal principal = name.startsWith("=")
          ? new X500Principal(new String(hex.parseHex(name.substring(1)), StandardCharsets.UTF_8))
          : new X500Principal(hex.parseHex(name));
      String text = principal.getName(X500Principal.RFC2253);
      System.out.println(hex.formatHex(text.getBytes(StandardCharsets.UTF_8)));
    }
  }
}
