// Package cluster has no code. The packages under it define what gateways, metaservers
// and tractservers say to each other, and carry it between processes.
//
//   - model has the shared types: tracts and their checksums, disks, and the cluster's layout.
//   - wire has the interfaces of a disk and of a metaserver, and their messages.
//   - kv has the interface of the transactional key-value store that holds the catalog.
//   - view caches the layout in a process, and finds the server of each disk.
//   - delta encodes what has changed in a layout since an epoch.
//   - remote implements wire and kv across the network, and finds the leading metaserver.
//   - rpc is the protocol under remote: authenticated connections, frames and memory budgets.
//   - secret finds the cluster secret and the other secrets, in the environment and in files.
package cluster
