# `make image` builds bin/image, and then this. Nothing is pulled.
FROM scratch
COPY bin/image/flatstore /usr/local/bin/flatstore
# An empty /data and /tmp. A new volume takes its owner from the directory that it covers.
COPY --chown=65532:65532 bin/image/writable/ /
USER 65532:65532
WORKDIR /data
EXPOSE 9000 9001
ENTRYPOINT ["flatstore"]
# A published port does not reach the container's loopback, where these are by default.
CMD ["serve", "--listen", ":9000", "--admin", ":9001"]
