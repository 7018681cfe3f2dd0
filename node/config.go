package node

import (
	"log/slog"
	"net/netip"
	"time"

	"github.com/alecthomas/kong"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/cache/rules"
	"github.com/cobweb-proxy/cobweb/internal/ops/datadir"
)

// Size is a number of bytes.
type Size = units.Size

// Rate is a number of bytes a second.
type Rate = units.Rate

// Rule changes how the URLs of one host are cached.
type Rule = rules.Rule

// Config holds a node's settings. Begin with DefaultConfig. Each tagged field
// is a flag of `cobweb run`, a COBWEB_* variable and a key of the config file,
// and its help tag is its documentation. Fields tagged reload can be changed
// with Node.Reload; those tagged shared should agree across a cluster. For one tagged
// percent, the command also takes a share of the file system.
type Config struct {
	DataDir string `group:"Node" placeholder:"DIR" type:"path" help:"Folder for the identity, the secret, known peers and the cache. Default: the user's data folder."`
	Name    string `group:"Node" placeholder:"NAME" help:"This node's name in headers, status and the dashboard. Default: the host name and a short suffix."`
	Disk    Size   `group:"Node" placeholder:"SIZE" default:"10GiB" percent:"" help:"All that the node may store: a size, or a share of the data folder's file system, such as 80%. It is home to URLs in proportion, and with 0 to none."`
	Memory  Size   `group:"Node" placeholder:"SIZE" default:"256MiB" help:"The hottest part of the store, also kept in memory."`

	PeerListen  string        `group:"Cluster" placeholder:"ADDR" default:":8890" help:"Address for other nodes."`
	Advertise   string        `group:"Cluster" placeholder:"HOST[:PORT]" help:"Where other nodes reach this one, if not at its own addresses (NAT, containers)."`
	Join        string        `group:"Cluster" placeholder:"INVITE" secret:"" help:"A token from 'cobweb invite' on any member. Needed on the first start only."`
	SecretFile  string        `group:"Cluster" placeholder:"FILE" type:"path" help:"The cluster's secret, the same on every node, in place of an invite. 'cobweb secret FILE' makes one."`
	Discover    []string      `group:"Cluster" placeholder:"HOST[:PORT]|lan" help:"Where to look for peers: every address of a DNS name, one address, or lan for multicast DNS."`
	Zone        string        `group:"Cluster" placeholder:"NAME" help:"Nodes with one name share a fast network, and fetch an object from other zones once between them."`
	ZoneFetch   string        `group:"Cluster" placeholder:"NAME" default:"auto" help:"Where this zone gets what has its home in another: peers, origin, or auto, which takes the origin if that measures much quicker."`
	PeerTimeout time.Duration `group:"Cluster" placeholder:"TIME" default:"700ms" help:"How long a peer may stay silent before requests go round it. A distant peer gets a few round trips more."`
	CertifyKey  string        `group:"Cluster" placeholder:"KEY" shared:"" help:"Trust no peer: share only what the certifiers with this public key have signed. See 'cobweb certify'."`
	Drain       time.Duration `group:"Cluster" placeholder:"TIME" default:"20s" help:"On SIGTERM, the time for clients to finish, and then as much again to hand objects over."`

	Listen               string         `group:"Clients" placeholder:"ADDR" default:"127.0.0.1:8888" help:"Address for clients."`
	AllowClient          []netip.Prefix `group:"Clients" placeholder:"CIDR" reload:"" help:"Who may use the node, besides loopback."`
	Public               bool           `group:"Clients" reload:"" help:"Let anyone use the mirrors, the repositories and the gateway, never the forward proxy."`
	ProxyUsers           string         `group:"Clients" placeholder:"FILE" type:"path" reload:"" help:"Require a password for the forward proxy, from this file of name:password or htpasswd -B lines."`
	Mirror               []string       `group:"Clients" placeholder:"[HOST|/PREFIX=]URL" help:"Act as a reverse proxy for URL. Several URLs for one place are a pool."`
	Repo                 []string       `group:"Clients" placeholder:"KIND[/NAME]=URL" help:"Serve a repository: oci at /v2/, and pypi, npm, go or huggingface at /KIND/ or /NAME/. Several URLs for one name are a pool."`
	Alias                []string       `group:"Clients" placeholder:"FROM=URL" help:"Fetch what is under FROM from URL, and store it there. Wildcards work. Several URLs for one FROM are a pool."`
	Intercept            []string       `group:"Clients" placeholder:"HOST" reload:"" help:"Cache this HTTPS host, using the cluster's CA. Wildcards work."`
	CAFile               string         `group:"Clients" placeholder:"FILE" type:"path" help:"PEM certificate and key of a CA to intercept with, in place of the one that the cluster shares. Made if missing."`
	TLSListen            string         `group:"Clients" placeholder:"ADDR" help:"Also serve the mirrors and the gateway over TLS and HTTP/2 at this address."`
	TLSCert              string         `group:"Clients" placeholder:"FILE" type:"path" help:"PEM certificate chain for --tls-listen."`
	TLSKey               string         `group:"Clients" placeholder:"FILE" type:"path" help:"PEM private key for --tls-listen."`
	ACME                 []string       `group:"Clients" name:"acme" placeholder:"HOST" help:"Get and renew a certificate with this name for --tls-listen. This accepts the authority's terms of service."`
	ACMEDirectory        string         `group:"Clients" name:"acme-directory" placeholder:"URL" default:"https://acme-v02.api.letsencrypt.org/directory" help:"The ACME authority for --acme."`
	ACMEEmail            string         `group:"Clients" name:"acme-email" placeholder:"ADDRESS" help:"Where that authority may write to you."`
	MaxClientConnections int            `group:"Clients" placeholder:"N" default:"4096" help:"Open connections allowed from one client address, loopback aside."`
	ClientTimeout        time.Duration  `group:"Clients" placeholder:"TIME" default:"2m" help:"How long a client may stay idle, or stall, before it is dropped."`

	AllowOrigin   []netip.Prefix `group:"Origins" placeholder:"CIDR" reload:"" shared:"" help:"Private destinations that may be fetched."`
	UpstreamProxy string         `group:"Origins" placeholder:"URL" secret:"" help:"Reach origins through this HTTP proxy."`
	OriginCA      []string       `group:"Origins" name:"origin-ca" placeholder:"FILE" type:"path" help:"PEM file of extra roots to trust for HTTPS origins."`
	OriginTimeout time.Duration  `group:"Origins" placeholder:"TIME" default:"1m" help:"How long an origin may stay silent."`
	Offline       bool           `group:"Origins" shared:"" help:"When an origin can't be reached, serve stored copies however stale."`
	Preset        []string       `group:"Origins" placeholder:"NAME" reload:"" shared:"" help:"A ready set of host rules, such as apt or npm."`
	// Rules are the [[rule]] tables of the config file. They are reloaded and shared.
	Rules []Rule `kong:"-"`
	// Repos are its [[repo]] tables. Their credentials are read again on a reload.
	Repos []Repo `kong:"-"`

	Policy        string  `group:"Replication" placeholder:"NAME" default:"cobweb" shared:"" help:"What is copied where: cobweb, home, passive or alone."`
	TargetHops    float64 `group:"Replication" placeholder:"X" shared:"" help:"Replicate as little as reaches this mean hop count. Default: least latency within the budgets."`
	MaxBandwidth  Rate    `group:"Replication" placeholder:"RATE" default:"1MiB/s" help:"Replication traffic for this node."`
	ZoneBandwidth Rate    `group:"Replication" placeholder:"RATE" shared:"" help:"The part of --max-bandwidth that may bring second copies from other zones. Default: they stay in their zone."`
	Objective     string  `group:"Replication" placeholder:"NAME" default:"balanced" shared:"" help:"What to save: latency, bytes from origins, or balanced, which is the least latency that costs next to no extra bytes."`
	MinCopies     int     `group:"Replication" placeholder:"N" default:"1" shared:"" help:"Keep each placed object on this many nodes, even when the disks are full."`
	OriginLimit   float64 `group:"Replication" placeholder:"N" shared:"" help:"Requests a second that the cluster aims to stay under at each origin. Default: no limit."`

	GatewayDomain string         `group:"Gateway" placeholder:"DOMAIN" shared:"" help:"Serve http://HOST[.PORT].DOMAIN/."`
	GatewayAllow  []string       `group:"Gateway" placeholder:"HOST" reload:"" shared:"" help:"The sites that the gateway serves. Wildcards work."`
	GatewayRate   float64        `group:"Gateway" placeholder:"N" default:"100" help:"Gateway requests a second for each client. 0 is no limit."`
	DNSListen     string         `group:"Gateway" placeholder:"ADDR" help:"Answer DNS for the gateway's domain and the mirrored names."`
	ServeNetwork  []netip.Prefix `group:"Gateway" placeholder:"CIDR" reload:"" help:"Client networks that DNS answers send to this node first."`
	ServeAddress  []netip.Addr   `group:"Gateway" placeholder:"IP" reload:"" help:"Where clients reach this node, for DNS answers and PAC files, if not at its own addresses (NAT)."`

	AdminListen      string   `group:"Admin and logs" placeholder:"ADDR" default:"127.0.0.1:8889" help:"Address for the dashboard, /readyz, /metrics and the API."`
	AdminHost        []string `group:"Admin and logs" placeholder:"HOST" help:"Names that the admin port answers to, besides addresses, localhost and the host name."`
	NoHostStats      bool     `group:"Admin and logs" help:"Keep no figures by origin host, and so no names, for 'cobweb hosts'."`
	Pprof            bool     `group:"Admin and logs" help:"Serve Go profiles on the admin port, under /debug/pprof/."`
	LogLevel         string   `group:"Admin and logs" placeholder:"LEVEL" default:"info" reload:"" help:"debug, info, warn or error."`
	LogFormat        string   `group:"Admin and logs" placeholder:"NAME" default:"text" help:"text or json."`
	AccessLog        string   `group:"Admin and logs" placeholder:"FILE" type:"path" help:"Log each request to this file, or to standard output for -. Reopened on SIGHUP."`
	AccessLogFormat  string   `group:"Admin and logs" placeholder:"NAME" default:"squid" help:"squid, combined or json."`
	AccessLogQueries bool     `group:"Admin and logs" help:"Keep query strings in the access log. They often hold secrets."`
	// Logger, if set, takes the node's log in place of standard error.
	Logger *slog.Logger `kong:"-"`
}

// DefaultConfig returns the settings of `cobweb run` without arguments.
func DefaultConfig() Config {
	var c Config
	if err := kong.ApplyDefaults(&c); err != nil {
		panic(err) // A malformed tag above.
	}
	c.DataDir = datadir.Default()
	return c
}
