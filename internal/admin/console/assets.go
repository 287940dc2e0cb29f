package console

import (
	"embed"
	"io/fs"
	"net/http"
	"path"
)

//go:embed assets
var assets embed.FS

// routeAssets gives each file a route of its own, so that no path is made from a request.
func routeAssets(routes *http.ServeMux) {
	// The system's own table of types is sometimes wrong about scripts.
	types := map[string]string{".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
	names, _ := fs.Glob(assets, "assets/*") // It fails only for a bad pattern.
	for _, name := range names {
		pattern := Prefix + path.Base(name)
		if path.Base(name) == "page.html" {
			pattern = "/{$}"
		}
		routes.HandleFunc("GET "+pattern, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", types[path.Ext(name)]+"; charset=utf-8")
			http.ServeFileFS(w, r, assets, name)
		})
	}
}
