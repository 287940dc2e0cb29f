# `make image` builds bin/image, and then this. Nothing is pulled.
FROM scratch
COPY bin/image/flatstore /usr/local/bin/flatstore
# An empty /data and /tmp. A new volume takes its owner from the directory that it covers.
COPY --chown=65532:65532 bin/image/writable/ /
USER 65532:65532
WORKDIR /data
ENTRYPOINT ["flatstore"]
