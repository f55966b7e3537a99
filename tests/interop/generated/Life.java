import java.nio.charset.StandardCharsets;
import java.security.KeyFactory;
import java.security.KeyPairGenerator;
import java.security.MessageDigest;
import java.security.PrivateKey;
import java.security.Signature;
import java.security.spec.PKCS8EncodedKeySpec;
import java.util.Base64;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import org.openapitools.client.ApiClient;
import org.openapitools.client.ApiException;
import org.openapitools.client.api.AdminApi;
import org.openapitools.client.api.WalletApi;
import org.openapitools.client.model.AttestationRequest;
import org.openapitools.client.model.ErrorBody;
import org.openapitools.client.model.Reason;
import org.openapitools.client.model.Revocations;
import org.openapitools.client.model.Selector;

/**
 * Takes a wallet through its life with the generated client, and prints a line for each step.
 * Usage: Life API_URL ADMIN_URL POSSESSION_KEY MDVM_TOKEN, with the admin's certificate in the default key store.
 */
public final class Life {
  public static void main(String[] arguments) throws Exception {
    ApiClient client = clientOf(arguments[0]);
    WalletApi wallets = new WalletApi(client);
    AdminApi admin = new AdminApi(clientOf(arguments[1]));
    var encodedKey = new PKCS8EncodedKeySpec(Base64.getDecoder().decode(arguments[2]));
    PrivateKey possessionKey = KeyFactory.getInstance("EC").generatePrivate(encodedKey);
    String token = arguments[3];
    String challenge = wallets.challenge().getWpbAuthChallenge();

    Map<String, String> covered = new LinkedHashMap<>();
    covered.put("@method", "POST");
    covered.put("@path", "/v1/wpb/register");
    covered.put("auth-challenge", challenge);
    covered.put("mdvm-token", token);
    String signature = "wpb-auth-sig=" + sign(covered, possessionKey);
    var id = wallets.createAccount(challenge, token, "wpb-auth-sig=" + input(covered), signature).getWpbWiId();

    var generator = KeyPairGenerator.getInstance("EC");
    generator.initialize(256);
    var wiaKey = generator.generateKeyPair();
    var request = new AttestationRequest().wiWiaPubk(base64(wiaKey.getPublic().getEncoded()));
    byte[] body = client.getObjectMapper().writeValueAsBytes(request);
    String digest = "sha-256=:" + base64(MessageDigest.getInstance("SHA-256").digest(body)) + ":";
    covered.put("@path", "/v1/wpb/attestation");
    covered.put("wpb-wi-id", id.toString());
    covered.put("content-digest", digest);
    String inputs = "wpb-auth-sig=" + input(covered) + ",wpb-wia-sig=" + input(covered);
    String signatures =
        "wpb-auth-sig=" + sign(covered, possessionKey) + ",wpb-wia-sig=" + sign(covered, wiaKey.getPrivate());
    System.out.println(
        wallets.createWia(challenge, token, id.toString(), digest, inputs, signatures, request).getWpbWia());

    var selector = new Selector().wpbWiId(id);
    System.out.println(admin.lookUpWallet(selector).getState());
    var revocations = new Revocations().reason(Reason.ADMIN_REVOKE).wallets(List.of(selector));
    System.out.println(admin.revokeWallets(revocations).getRevoked());
    System.out.println(admin.lookUpWallet(selector).getState());
    try {
      wallets.createWia(challenge, token, id.toString(), digest, inputs, signatures, request);
    } catch (ApiException refusal) {
      var error = client.getObjectMapper().readValue(refusal.getResponseBody(), ErrorBody.class);
      System.out.println(error.getCode().name());
    }
  }

  private static ApiClient clientOf(String url) {
    ApiClient client = new ApiClient();
    client.updateBaseUri(url);
    return client;
  }

  private static String input(Map<String, String> covered) {
    return covered.keySet().stream().map(name -> '"' + name + '"').collect(Collectors.joining(" ", "(", ")"));
  }

  private static String sign(Map<String, String> covered, PrivateKey key) throws Exception {
    StringBuilder base = new StringBuilder();
    covered.forEach((name, value) -> base.append('"').append(name).append("\": ").append(value).append('\n'));
    base.append("\"@signature-params\": ").append(input(covered));
    Signature signer = Signature.getInstance("SHA256withECDSA");
    signer.initSign(key);
    signer.update(base.toString().getBytes(StandardCharsets.US_ASCII));
    return ":" + base64(signer.sign()) + ":";
  }

  private static String base64(byte[] bytes) {
    return Base64.getEncoder().encodeToString(bytes);
  }
}
