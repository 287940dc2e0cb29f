// Package node assembles the roles of a cluster into one process: at most one metaserver,
// any number of tractservers, and the object layer that a gateway serves. Parts in the same
// process call each other directly, and reach the rest over the network. It decides nothing
// about data: it opens the parts, connects them, and closes them in the reverse order.
//
// Its parts:
//
//	node        Open, then Lead, AddDisks and StartObjects for the roles that the process has
//	frontend    serves the S3 port and the admin port
//	limits      divides the process's memory and open files among the parts
//	standalone  `flatstore serve`: every role, in one data directory
package node
