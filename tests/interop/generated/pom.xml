<!-- The jars of openapi-generator, and of the Java client that it writes. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>wallet-backend</groupId>
  <artifactId>generated-client</artifactId>
  <version>0</version>
  <packaging>pom</packaging>

  <dependencies>
    <!-- This jar bundles its dependencies, and among them all that the client needs. -->
    <dependency>
      <groupId>org.openapitools</groupId>
      <artifactId>openapi-generator-cli</artifactId>
      <version>7.27.0</version>
      <exclusions>
        <exclusion>
          <groupId>*</groupId>
          <artifactId>*</artifactId>
        </exclusion>
      </exclusions>
    </dependency>
  </dependencies>
</project>
