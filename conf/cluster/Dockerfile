# The image for kubernetes.properties. NOT RUN. Spark's own Python image has Python 3.10, so this takes only its Spark.
# Run scripts/package with Python 3.11 on Debian 12, and then: docker build -f conf/cluster/Dockerfile dist/cluster
FROM apache/spark:3.5.6 AS spark

FROM python:3.11-slim-bookworm
RUN apt-get update \
    && apt-get install -y --no-install-recommends openjdk-17-jre-headless tini procps libnss-wrapper \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 185 --create-home spark
COPY --from=spark --chown=spark /opt/spark /opt/spark
COPY --from=spark /opt/entrypoint.sh /opt/decom.sh /opt/
COPY jars/ /opt/spark/jars/
COPY environment/ /opt/cclp/environment/
COPY jobs/ /opt/cclp/jobs/
ENV SPARK_HOME=/opt/spark
WORKDIR /opt/spark/work-dir
USER 185
ENTRYPOINT ["/opt/entrypoint.sh"]
