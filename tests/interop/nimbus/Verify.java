import com.nimbusds.jose.crypto.ECDSAVerifier;
import com.nimbusds.jose.util.X509CertChainUtils;
import com.nimbusds.jwt.SignedJWT;
import java.security.interfaces.ECPublicKey;

/** Verifies the token that is the argument by the first certificate of its x5c, and prints its claims. */
public final class Verify {
  private Verify() {}

  public static void main(String[] arguments) throws Exception {
    SignedJWT token = SignedJWT.parse(arguments[0]);
    var leaf = X509CertChainUtils.parse(token.getHeader().getX509CertChain()).get(0);
    if (!token.verify(new ECDSAVerifier((ECPublicKey) leaf.getPublicKey()))) {
      throw new SecurityException("the signature does not verify");
    }
    System.out.println(token.getJWTClaimsSet());
  }
}
