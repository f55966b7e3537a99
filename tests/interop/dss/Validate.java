import eu.europa.esig.dss.enumerations.ValidationLevel;
import eu.europa.esig.dss.model.InMemoryDocument;
import eu.europa.esig.dss.simplereport.SimpleReport;
import eu.europa.esig.dss.spi.DSSUtils;
import eu.europa.esig.dss.spi.validation.CommonCertificateVerifier;
import eu.europa.esig.dss.spi.x509.CommonTrustedCertificateSource;
import eu.europa.esig.dss.validation.SignedDocumentValidator;
import java.nio.charset.StandardCharsets;

/**
 * Takes pairs of a token and the certificate to trust for it, in base64. Prints a line for each: the indication, the
 * sub-indication, the format, and DSS's errors and warnings, with tabs between them.
 */
public final class Validate {
  private Validate() {}

  public static void main(String[] arguments) {
    for (int at = 0; at < arguments.length; at += 2) {
      SimpleReport report = validate(arguments[at], arguments[at + 1]);
      String id = report.getFirstSignatureId();
      System.out.printf(
          "%s\t%s\t%s", report.getIndication(id), report.getSubIndication(id), report.getSignatureFormat(id));
      report.getAdESValidationErrors(id).forEach(error -> System.out.print("\t" + error.getValue()));
      report.getAdESValidationWarnings(id).forEach(warning -> System.out.print("\t" + warning.getValue()));
      System.out.println();
    }
  }

  private static SimpleReport validate(String token, String certificate) {
    var trusted = new CommonTrustedCertificateSource();
    trusted.addCertificate(DSSUtils.loadCertificateFromBase64EncodedString(certificate));
    // Made this way, it has no means to fetch anything.
    var verifier = new CommonCertificateVerifier(true);
    verifier.setTrustedCertSources(trusted);

    var validator = SignedDocumentValidator.fromDocument(new InMemoryDocument(token.getBytes(StandardCharsets.UTF_8)));
    validator.setCertificateVerifier(verifier);
    validator.setValidationLevel(ValidationLevel.BASIC_SIGNATURES);
    return validator.validateDocument().getSimpleReport();
  }
}
