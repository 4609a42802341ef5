"""From a recording's paired seconds to a study's figures. Only sums and events outlast each recording."""
